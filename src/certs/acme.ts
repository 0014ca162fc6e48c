import { Agent } from 'node:https';
import { setTimeout as sleep } from 'node:timers/promises';
import acme from 'acme-client';
import { DavitError, messageOf } from '../errors/failure.js';
import { type Bundle, toBundle } from './bundle.js';

const REQUEST_TIMEOUT_MS = 30_000;
const DECISION_TIMEOUT_MS = 180_000;

export interface Order {
  directory: string;
  /** PEM that the CA's HTTPS is verified against, in place of the system's roots. */
  caRoot?: string;
  email?: string;
  accountKey: string;
  names: string[];
  signal?: AbortSignal;
  /** Shows these values at `_acme-challenge.<name>` while `validate` runs. */
  prove(challenges: { name: string; value: string }[], validate: () => Promise<void>): Promise<void>;
}

export async function newKey(): Promise<string> {
  return (await acme.crypto.createPrivateEcdsaKey()).toString();
}

/** acme-client has one HTTP client for the whole process, so only one order may run at a time. */
function connect({ directory, caRoot, accountKey, signal }: Order): acme.Client {
  const { defaults, interceptors } = acme.axios;
  Object.assign(defaults, { timeout: REQUEST_TIMEOUT_MS, httpsAgent: new Agent({ ca: caRoot }), signal });
  // Its own retries sleep for as long as the CA says, hours included, and lose the cause of a network error.
  interceptors.request.clear();
  interceptors.response.clear();
  return new acme.Client({ directoryUrl: directory, accountKey });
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
    await sleep(pause, 0, { signal });
    const latest = await client.getOrder(placed);
    if (latest.status === status) continue;
    if (latest.status !== 'invalid') return latest;
    const challenges = (await client.getAuthorizations(latest)).flatMap((each) => each.challenges);
    const reasons = [...challenges, latest].map(({ error }) => Object(error).detail);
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

/** Gets a certificate with a new key by DNS-01. */
export async function obtain(order: Order): Promise<Bundle> {
  const { directory, email, names, signal } = order;
  const client = connect(order);
  try {
    await client.createAccount({ termsOfServiceAgreed: true, ...(email && { contact: [`mailto:${email}`] }) });
    const placed = await client.createOrder({ identifiers: names.map((value) => ({ type: 'dns', value })) });
    await authorize(client, placed, order);
    const [key, csr] = await acme.crypto.createCsr({ altNames: names }, await newKey());
    await client.finalizeOrder(placed, csr);
    return toBundle(await client.getCertificate(await leave('processing', client, placed, signal)), key.toString());
  } catch (error) {
    if (error instanceof DavitError) throw error;
    const cause = messageOf(error).replace(/\.$/, '');
    const fix = /self-signed|unable to (get|verify)/.test(cause)
      ? 'For a private CA, set tls.ca_root.'
      : 'Check tls.ca, and that the CA can see the zone.';
    throw new DavitError(`The CA at ${directory} gave no certificate: ${cause}. ${fix}`);
  }
}
