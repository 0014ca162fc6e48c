import { Agent } from 'node:https';
import { setTimeout as sleep } from 'node:timers/promises';
import acme from 'acme-client';
import { DavitError, messageOf } from '../errors/failure.js';
import { retryAfterMs } from '../formats/retry-after.js';
import { type Bundle, toBundle } from './bundle.js';

const REQUEST_TIMEOUT_MS = 30_000;
const DECISION_TIMEOUT_MS = 180_000;
const LONGEST_POLL_MS = 60_000;

export interface Authority {
  directory: string;
  /** PEM that the CA's HTTPS is verified against, in place of the system's roots. */
  caRoot?: string;
  signal?: AbortSignal;
}

export interface Order extends Authority {
  eab?: { key_id: string; mac_key: string };
  /** The renewal ID of the certificate that this one follows. */
  replaces?: string;
  email?: string;
  accountKey: string;
  names: string[];
  /** Shows these values at `_acme-challenge.<name>` while `validate` runs. */
  prove(challenges: { name: string; value: string }[], validate: () => Promise<void>): Promise<void>;
}

/** The CA gave no certificate. */
export class CaRefusal extends DavitError {
  /** How long it has asked to be left alone. */
  readonly waitMs: number;

  constructor(message: string, waitMs: number) {
    super(message);
    this.waitMs = waitMs;
  }
}

/** Of the CA's latest answer. The library passes neither on. */
const latest = { status: 0, waitMs: 0 };

export async function newKey(): Promise<string> {
  return (await acme.crypto.createPrivateEcdsaKey()).toString();
}

/** acme-client has one HTTP client for the whole process, so only one order may run at a time. */
function connect({ caRoot, signal }: Authority): void {
  const { defaults, interceptors } = acme.axios;
  Object.assign(defaults, { timeout: REQUEST_TIMEOUT_MS, httpsAgent: new Agent({ ca: caRoot }), signal });
  // Its own retries sleep for as long as the CA says, hours included, and lose the cause of a network error.
  interceptors.request.clear();
  interceptors.response.clear();
  Object.assign(latest, { status: 0, waitMs: 0 });
  interceptors.response.use((response) => {
    Object.assign(latest, { status: response.status, waitMs: retryAfterMs(response.headers['retry-after']) ?? 0 });
    return response;
  });
}

/** When the CA would have a certificate renewed, if it says, and how long it asks not to be asked again. */
export async function askForWindow(
  authority: Authority,
  id: string,
): Promise<{ window?: [number, number]; waitMs: number }> {
  connect(authority);
  const get = async (url: string): Promise<Record<string, unknown>> =>
    Object((await acme.axios.get(url, { validateStatus: null }).catch(() => undefined))?.data);
  const { renewalInfo } = await get(authority.directory);
  const { suggestedWindow } =
    typeof renewalInfo === 'string' ? await get(`${renewalInfo.replace(/\/$/, '')}/${id}`) : {};
  const [start, end] = [Date.parse(Object(suggestedWindow).start), Date.parse(Object(suggestedWindow).end)];
  return { window: start < end ? [start, end] : undefined, waitMs: latest.waitMs };
}

/** Waits until the order is past this status. The library's own wait cannot be cut off when the agent stops. */
async function leave(
  status: string,
  client: acme.Client,
  placed: acme.Order,
  signal?: AbortSignal,
): Promise<acme.Order> {
  const end = Date.now() + DECISION_TIMEOUT_MS;
  for (let pause = 250; Date.now() < end; pause = Math.min(5000, pause * 2)) {
    await sleep(Math.max(pause, Math.min(latest.waitMs, LONGEST_POLL_MS)), 0, { signal });
    const order = await client.getOrder(placed);
    if (order.status === status) continue;
    if (order.status !== 'invalid') return order;
    const challenges = (await client.getAuthorizations(order)).flatMap((each) => each.challenges);
    const reasons = [...challenges, order].map(({ error }) => Object(error).detail);
    throw new Error(reasons.find(Boolean) ?? 'it refused the order');
  }
  throw new Error('it did not decide in time');
}

async function authorize(client: acme.Client, placed: acme.Order, order: Order): Promise<void> {
  const open = (await client.getAuthorizations(placed)).filter(({ status }) => status !== 'valid');
  const tasks = await Promise.all(
    open.map(async ({ identifier, challenges }) => {
      const challenge = challenges.find(({ type }) => type === 'dns-01');
      if (!challenge) throw new Error(`it offers no DNS-01 challenge for ${identifier.value}`);
      return { challenge, name: identifier.value, value: await client.getChallengeKeyAuthorization(challenge) };
    }),
  );
  if (tasks.length === 0) return;
  // The domain and its wildcard are proved at the same name, so all values go up before any is checked.
  await order.prove(tasks, async () => {
    for (const { challenge } of tasks) await client.completeChallenge(challenge);
    await leave('pending', client, placed, order.signal);
  });
}

async function place(client: acme.Client, { names, replaces }: Order): Promise<acme.Order> {
  const request = { identifiers: names.map((value) => ({ type: 'dns', value })) };
  if (!replaces) return client.createOrder(request);
  // A CA refuses to have a certificate replaced twice, or by another account.
  return client
    .createOrder({ ...request, ...{ replaces } })
    .catch((error) => (isBusy() ? Promise.reject(error) : client.createOrder(request)));
}

function isBusy(): boolean {
  return latest.status === 429 || latest.status === 503;
}

function fixFor(cause: string): string {
  if (isBusy()) return 'It is limiting requests, or busy.';
  if (/self-signed|unable to (get|verify)/.test(cause)) return 'For a private CA, set tls.ca_root.';
  if (/external ?account|\bEAB\b/i.test(cause))
    return 'Set tls.eab to the key_id and mac_key of your account with that CA.';
  return 'Check tls.ca, and that the CA can see the zone.';
}

/** Gets a certificate with a new key by DNS-01. */
export async function obtain(order: Order): Promise<Bundle> {
  const { directory, email, eab, accountKey, names, signal } = order;
  connect(order);
  const externalAccountBinding = eab && { kid: eab.key_id, hmacKey: eab.mac_key };
  const client = new acme.Client({ directoryUrl: directory, accountKey, externalAccountBinding });
  try {
    await client.createAccount({ termsOfServiceAgreed: true, ...(email && { contact: [`mailto:${email}`] }) });
    const placed = await place(client, order);
    await authorize(client, placed, order);
    const [key, csr] = await acme.crypto.createCsr({ altNames: names }, await newKey());
    await client.finalizeOrder(placed, csr);
    return toBundle(await client.getCertificate(await leave('processing', client, placed, signal)), key.toString());
  } catch (error) {
    if (error instanceof DavitError) throw error;
    const cause = messageOf(error).replace(/\.$/, '');
    throw new CaRefusal(
      `The CA at ${directory} gave no certificate: ${cause}. ${fixFor(cause)}`,
      isBusy() ? latest.waitMs : 0,
    );
  }
}
