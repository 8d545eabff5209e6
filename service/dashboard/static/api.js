// Requests to the service. Addresses are relative, so the page also works under a proxy's prefix.

const PATIENCE_S = 8;

/** `status` is 0 when no answer came; a change may then have been stored or not. */
export class Refusal extends Error {
  constructor(status, message, field = null) {
    super(message);
    this.status = status;
    this.field = field;
  }
}

/** A body is sent as JSON, unless it is a Blob. */
export async function request(method, path, { query = {}, body = undefined, patienceS = PATIENCE_S } = {}) {
  const asJson = body && !(body instanceof Blob);
  const search = new URLSearchParams(Object.entries(query).filter(([, value]) => value != null));
  let response, text;
  try {
    response = await fetch(`${path}?${search}`, {
      method,
      headers: asJson ? { 'Content-Type': 'application/json' } : {},
      body: asJson ? JSON.stringify(body) : body,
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
