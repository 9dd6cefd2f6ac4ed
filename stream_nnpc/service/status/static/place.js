// What the viewer has chosen. It lives in the address after "#", so that any view can be linked to.

export const place = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));

/** The address of the present view with some choices changed. Null or "" removes one. */
export function link(changes) {
  const choices = Object.entries({ ...place(), ...changes }).filter(([, value]) => value != null && value !== "");
  return `#${new URLSearchParams(choices)}`;
}

export const streamLink = (stream) => link({ stream, regime: null });
export const regimeLink = (regime) => link({ regime, stream: null });
export const filterLink = (state) => link({ state, page: null, stream: null, regime: null });
