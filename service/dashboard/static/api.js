// Requests to the service. Addresses are relative, so the page also works under a proxy's prefix.

const PATIENCE_S = 8;

/** `status` is 0 when no answer came; a change may then have been stored or not. */
export class Refusal extends Error {
  constructor(status, message, field = null) {
    super(message);
    Object.assign(this, { status, field });
  }
}

export async function request(method, path, { query = {}, body, patienceS = PATIENCE_S } = {}) {
  const search = new URLSearchParams(Object.entries(query).filter(([, value]) => value != null));
  let response, text;
  try {
    response = await fetch(`${path}?${search}`, {
      method,
      headers: body ? { 'Content-Type': 'application/json' } : {},
      body: body && JSON.stringify(body),
      signal: AbortSignal.timeout(1000 * patienceS),
    });
    text = await response.text();
  } catch {
    throw new Refusal(0, 'The service does not answer.');
  }
  if (response.status === 204) return null;
  let json;
  try {
    json = JSON.parse(text);
  } catch {
    /* a proxy's page, which is reported below */
  }
  if (response.ok && json !== undefined) return json;
  if (!json?.detail) throw new Refusal(0, `The service does not answer (HTTP ${response.status}).`);
  throw new Refusal(response.status, json.detail, json.field);
}
