"""What can go wrong with Kafka. Each message is one line that names the cause, and never holds a secret."""


class KafkaProblem(Exception):
    """Kafka cannot be used."""


class Unreachable(KafkaProblem):
    """No broker answers for now. Trying again may help."""


class Refused(KafkaProblem):
    """A setting, a credential, a permission or a topic is wrong. Trying again will not help."""
