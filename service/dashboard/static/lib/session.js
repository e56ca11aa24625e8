// What the visitor may do. The key itself is never kept: the service trades it for an HttpOnly cookie.

import { call, get } from "./api.js";
import { showOutage } from "./live.js";

const RETRY_MS = 2000;

export let session = { keys_required: false, scopes: [] };

export const can = (scope) => session.scopes.includes(scope);

/** Goes on asking until the service answers. */
export async function loadSession() {
  for (;;) {
    try {
      session = await get("v1/session");
      return showOutage(null);
    } catch (error) {
      showOutage(error);
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    }
  }
}

export async function signIn(key) {
  // A header cannot carry other characters, and no key has them.
  if (!/^[!-~]+$/.test(key)) throw new Error("That is not an API key.");
  const { scopes } = await call("POST", "v1/session", { headers: { Authorization: `Bearer ${key}` } });
  if (!scopes.includes("read")) throw new Error("This key can only send data. Use one with the read or admin scope.");
  dispatchEvent(new Event("sessionchange"));
}

export async function signOut() {
  await call("DELETE", "v1/session");
  dispatchEvent(new Event("sessionchange"));
}
