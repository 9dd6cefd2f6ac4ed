apiVersion: 1
providers:
  - name: stream-nnpc
    type: file
    options:
      path: /etc/grafana/dashboards
