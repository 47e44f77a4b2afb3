// The gateway's admin API. URLs are relative, so a proxy may serve the console under a prefix.

const TOKEN = "a2a-gateway-token";
const TIMEOUT_MS = 10_000;

export class Locked extends Error {}

export const hasToken = () => sessionStorage.getItem(TOKEN) !== null;
export const keepToken = (token) => sessionStorage.setItem(TOKEN, token);
export const forgetToken = () => sessionStorage.removeItem(TOKEN);

export const fetchState = (filter) => request(`api/state?${new URLSearchParams({ q: filter })}`, {});

export const fetchExplanation = (question) =>
  request("api/explain", {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: JSON.stringify(question),
  });

async function request(url, options) {
  const headers = new Headers(options.headers);
  if (hasToken()) headers.set("authorization", `Bearer ${asHeaderBytes(sessionStorage.getItem(TOKEN))}`);
  const response = await fetch(url, { ...options, headers, signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (response.status === 401) throw new Locked("The admin token is needed.");
  if (!response.ok) throw new Error((await response.text()).trim());
  return response.json();
}

/** `Headers` takes one character for each byte, and throws on any other. */
const asHeaderBytes = (text) => String.fromCharCode(...new TextEncoder().encode(text));
