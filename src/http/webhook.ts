import type { Request, RequestHandler } from 'express';
import type { Agent } from '../agent/agent.js';
import { messageOf } from '../errors/failure.js';
import { envelopeOf, type Push, readPush } from '../forge/delivery.js';
import type { Envelope } from '../forge/envelope.js';
import { findRename, type Rename } from '../forge/renames.js';
import { formDecoder, SignatureCheck, secretMatching } from '../forge/signature.js';
import { limits } from '../limits.js';
import { unique } from '../lists.js';
import { findSource } from '../sources/sources.js';
import { type Match, matchSources, reasonToIgnore } from './match.js';
import { Spool, SpoolFull } from './spool.js';

interface Answer {
  status: number;
  reason: string;
}

const BAD_SIGNATURE = {
  status: 401,
  reason: "The signature is missing or wrong. Give the webhook the same secret as davit's webhook_secret.",
};
const TOO_LARGE = { status: 413, reason: `The body is over ${limits.webhookBytes / 2 ** 20} MiB.` };

/** Reads the body once, and returns the payload only if one of the secrets signed it. */
async function receive(
  { config }: Agent,
  request: Request,
  { proof }: Envelope,
): Promise<{ secret: string; payload: Buffer } | Answer> {
  const secrets = [config, ...config.sources].flatMap(({ webhook_secret }) => webhook_secret ?? []);
  const shown = 'token' in proof ? secretMatching(secrets, proof.token) : undefined;
  if ('token' in proof && !shown) return BAD_SIGNATURE;
  const check = new SignatureCheck(secrets);
  const spool = new Spool(config.data_dir);
  let decode: ((chunk: Buffer) => Buffer) | undefined;
  let size = 0;
  try {
    for await (const chunk of request.iterator({ destroyOnReturn: false })) {
      // curl calls any body a form, so the first byte decides.
      if (size === 0 && request.is('urlencoded') && chunk.toString('latin1', 0, 1) === 'p') decode = formDecoder();
      size += chunk.length;
      if (size > limits.webhookBytes) return TOO_LARGE;
      const decoded = decode?.(chunk) ?? chunk;
      if ('signature' in proof) check.update(proof.signsPayload ? decoded : chunk);
      await spool.add(decoded);
    }
    const secret = 'signature' in proof ? check.signer(proof.signature) : shown;
    return secret ? { secret, payload: await spool.read() } : BAD_SIGNATURE;
  } finally {
    await spool.close();
  }
}

function parse(payload: Buffer): unknown {
  try {
    return JSON.parse(payload.toString());
  } catch {
    return undefined;
  }
}

/** A repo that davit has never fetched under this name may be one that it knows by an earlier name. */
function renameBehind(
  { config, store }: Agent,
  push: Push,
  matches: Match[],
  secret: string,
): Promise<Rename | undefined> | undefined {
  const isKnown = ({ source, repo }: Match): boolean => !source.owner || store.targets.branchesOf(repo).length > 0;
  if (!push.repo || !push.ref.startsWith('refs/heads/') || matches.some(isKnown)) return undefined;
  const candidates = store.targets.all().filter((target) => {
    const source = findSource(config, target);
    // A repo that an owner would take as new is held back only for one that this push continues.
    if (source?.webhook_secret !== secret || (matches.length > 0 && target.head !== push.before)) return false;
    return !reasonToIgnore(source, push, [target.branch]);
  });
  return findRename(config, candidates, push);
}

/** Decides on a signed delivery. Its work is on disk before this returns. */
async function accept(agent: Agent, { forge, event }: Envelope, secret: string, payload: unknown): Promise<Answer> {
  const { config, store } = agent;
  const push = readPush(event, payload);
  const matches = matchSources(config, push);
  const signed = matches.filter(({ source }) => source.webhook_secret === secret);
  const note = (answer: Answer, job: number | null = null): Answer => {
    store.addDelivery({ at: Date.now(), forge, repo: push.repo, ref: push.ref, ...answer, job });
    agent.log.info({ forge, repo: push.repo, ref: push.ref, status: answer.status }, `Webhook: ${answer.reason}`);
    return answer;
  };
  if (matches.length > 0 && signed.length === 0) return BAD_SIGNATURE;
  if (payload === undefined) return note({ status: 400, reason: 'The payload is not JSON.' });
  if (event === 'ping') return note({ status: 200, reason: 'The ping arrived, and the secret is right.' });
  if (event !== 'push' && event !== 'delete')
    return note({ status: 200, reason: `Only pushes deploy, and this event is "${event.slice(0, 50)}".` });
  const rename = await renameBehind(agent, push, matches, secret);
  if (rename) agent.log.warn(rename.advice);
  const concerned = rename ? [rename] : signed;
  const reasons = concerned.map(({ source, repo }) => reasonToIgnore(source, push, store.targets.branchesOf(repo)));
  const repos = unique(concerned.filter((_match, index) => !reasons[index]).map(({ repo }) => repo));
  if (repos.length === 0)
    return note({ status: 200, reason: reasons[0] ?? `No source in davit.yaml matches the repo ${push.repo}.` });
  return store.durably(() => {
    const [job] = repos.map((subject) => agent.enqueue({ kind: 'sync', subject, profile: '', trigger: 'webhook' }));
    return note({ status: 202, reason: rename ? `Queued. ${rename.advice}` : 'Queued.' }, job);
  });
}

/** Only refusals are rationed, and every signature is still checked, so a flood of bad ones never locks a good one out. */
function refusalRation(agent: Agent): (forge: string) => Answer {
  let window = { start: 0, count: 0 };
  return (forge) => {
    if (Date.now() - window.start > 60_000) window = { start: Date.now(), count: 0 };
    if (++window.count > limits.badSignaturesPerMinute)
      return { status: 429, reason: 'Too many deliveries with a bad signature. Check the secret.' };
    if (window.count > 3) return BAD_SIGNATURE;
    agent.log.warn({ forge }, `Webhook: ${BAD_SIGNATURE.reason}`);
    agent.store.addDelivery({ at: Date.now(), forge, repo: '', ref: '', ...BAD_SIGNATURE, job: null });
    return BAD_SIGNATURE;
  };
}

export function webhookHandler(agent: Agent): RequestHandler {
  const refuse = refusalRation(agent);
  const decide = async (request: Request): Promise<Answer> => {
    if (Number(request.headers['content-length']) > limits.webhookBytes) return TOO_LARGE;
    const envelope = envelopeOf(request.headers);
    if (!envelope) return refuse('unknown');
    const received = await receive(agent, request, envelope);
    const answer =
      'status' in received ? received : await accept(agent, envelope, received.secret, parse(received.payload));
    return answer === BAD_SIGNATURE ? refuse(envelope.forge) : answer;
  };
  return async (request, response) => {
    const { status, reason } = await decide(request).catch((error) => {
      if (error instanceof SpoolFull || !request.complete)
        return { status: 503, reason: 'Too many large deliveries at once. Deliver it again.' };
      agent.log.error(`A webhook could not be stored: ${messageOf(error)}`);
      return { status: 503, reason: "It could not be stored. Check the agent's disk, and deliver it again." };
    });
    // Closing on a client that is still sending would lose the answer. The request's time limit bounds this.
    request.resume();
    response.status(status).json({ reason });
  };
}
