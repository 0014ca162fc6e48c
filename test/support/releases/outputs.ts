import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { join } from 'node:path';
import dnsPacket from 'dns-packet';
import { mounted, mountedApp, server } from '../apps.js';
import { type Homelab, until } from '../homelab.js';
import { type Answer, type RequestOptions, request } from '../http.js';
import { HttpInbox } from '../inboxes.js';

/** By what was asked for. Only a route has a status. */
export type Outputs = Record<string, { status?: number; body: unknown }>;

const MIGRATION = { image: 'busybox', command: ['touch', '/data/migrated'], volumes: ['./data:/data'] };
const MIGRATED = { migrate: { condition: 'service_completed_successfully' } };

/** Answers with loopback, but not for the host `alias`, so that outputs hold both a good and a bad record. */
async function openNameServer() {
  const socket = createSocket('udp4').on('message', (message, { port, address }) => {
    const { id, questions = [] } = dnsPacket.decode(message);
    const answers = questions
      .filter(({ type, name }) => type === 'A' && !name.startsWith('alias.'))
      .map(({ name }) => ({ type: 'A' as const, name, data: '127.0.0.1' }));
    socket.send(dnsPacket.encode({ type: 'response', id, questions, answers }), port, address);
  });
  await once(socket.bind(0, '127.0.0.1'), 'listening');
  return socket;
}

/** Prometheus's text as series, by name and then by the kind of metric. */
function readMetrics(text: string) {
  const series: Record<string, Record<string, object>> = {};
  let kind = '';
  for (const line of text.split('\n')) {
    kind = /^# TYPE \S+ (\w+)/.exec(line)?.[1] ?? kind;
    const name = /^\w+/.exec(line)?.[0];
    const labels = [...line.matchAll(/(\w+)="(.*?)"/g)].map(([, label, value]) => [label, value]);
    if (name) series[name] ??= { [kind]: Object.fromEntries(labels) };
  }
  return series;
}

function bodyOf({ headers, body }: Answer) {
  if (headers['content-type']?.startsWith('application/json')) return JSON.parse(body);
  return body.startsWith('# HELP') ? readMetrics(body) : body;
}

/**
 * Takes one app through good and bad deploys, and returns all that davit says for programs to read.
 * Fixtures are held against this, so add to it, and keep what is here.
 */
export async function collectOutputs(lab: Homelab): Promise<Outputs> {
  const [inbox, names] = [await HttpInbox.open(), await openNameServer()];
  const token = crypto.randomUUID();
  Object.assign(lab.config, {
    admin_token: token,
    notify: [{ webhook: inbox.origin, events: ['report', 'deploy'] }],
    monitor: { interval: '500ms', slow_interval: '1s', image_updates: false },
  });
  Object.assign(lab.profile, {
    address: '127.0.0.1',
    resolvers: `127.0.0.1:${names.address().port}`,
    backups: { repository: join(lab.folder, 'repository'), password: 'outputs-password' },
  });
  const settings = {
    sites: [{ service: 'web', aliases: ['alias'] }],
    metrics: { port: 3000, labels: { team: 'home' } },
    jobs: [{ name: 'tidy', schedule: '0 0 1 1 *', timezone: 'UTC', service: 'web', command: ['echo', 'Tidied'] }],
  };
  const repo = await lab.repo('blog', mountedApp('v1', { volumes: ['./data:/data'] }, { 'x-davit': settings }));
  const app = repo.name;
  lab.save({ 'misspelt/compose.yaml': { services: { web: { image: 'nginx', enviroment: {} } } } });

  const outputs: Outputs = {};
  const keep = (name: string, answer: Answer) => {
    outputs[name] = { status: answer.status, body: bodyOf(answer) };
    return bodyOf(answer);
  };
  const ask = async (name: string, options: RequestOptions = {}, job = 0) => {
    const [method, route] = name.split(' ');
    const path = route
      .replace('PROFILE/APP', `home/${app}`)
      .replace('NAME', 'tidy')
      .replace(/JOB|RUN/, String(job));
    const headers = { authorization: `Bearer ${token}`, 'content-type': 'application/json' };
    return keep(name, await request(lab.agentUrl(path), { method, headers, ...options }));
  };
  const run = async (name: string) => {
    const { stdout, stderr } = await lab.davit(name.replace('APP', app).split(' ').slice(1));
    if (!stdout) throw new Error(`${name} printed nothing:\n${stderr}`);
    outputs[name] = { body: JSON.parse(stdout) };
  };

  try {
    await lab.serve();
    await lab.idle();
    await lab.push(repo, { 'server.js': 'process.exit(1);' });
    await repo.commit({ 'server.js': server('v2', 'console.log("Listening");') });
    keep('POST /webhook', await lab.webhook(repo));
    await lab.idle();
    keep('POST /webhook (wrong secret)', await lab.webhook(repo, {}, 'wrong'));
    await until('the monitor', async () => {
      const { certificates } = await ask('GET /api/certificates');
      const { apps } = await ask('GET /api/apps');
      return (
        certificates.length > 0 &&
        certificates.every(({ state }) => state === 'ok') &&
        apps[0].availability.strip.some((share) => share !== null)
      );
    });

    await Promise.all(
      ['status', 'history APP', 'validate misspelt', 'doctor', 'dns', 'report --send'].map((command) =>
        run(`davit ${command} --json`),
      ),
    );
    await ask('POST /api/report');
    for (const route of [
      ...['/healthz', '/api/report', '/api/servers', '/api/deliveries?limit=10', '/api/session'],
      ...['/api/apps/PROFILE/APP/logs?service=web&tail=10', '/api/apps/home/unknown'],
      ...['/metrics', '/metrics/targets', '/metrics/apps/PROFILE/APP/web-1:3000'],
    ])
      await ask(`GET ${route}`);
    await ask('GET /api/apps (no token)', { headers: {} });

    const login = { method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify({ token }) };
    const loggedIn = await request(lab.agentUrl('/api/session'), login);
    const { csrf_token = '' } = keep('POST /api/session', loggedIn);
    const headers = { cookie: loggedIn.headers['set-cookie']?.[0].split(';')[0] ?? '', 'x-csrf-token': csrf_token };
    await ask('GET /api/session (logged in)', { headers });
    await ask('DELETE /api/session', { headers });

    const { job } = await ask('POST /api/apps/PROFILE/APP/rollback', { body: '{"release": 1}' });
    // While the rollback is among its unfinished jobs.
    await ask('GET /api/apps/PROFILE/APP');
    await lab.idle();
    await ask('GET /api/jobs/JOB?after=0', {}, job);
    for (const action of ['stop', 'start', 'deploy', 'restart', 'backup', 'drill']) {
      await ask(`POST /api/apps/PROFILE/APP/${action}`);
      await lab.idle();
    }
    const tidying = await ask('POST /api/apps/PROFILE/APP/jobs/NAME/run');
    await lab.idle();
    await ask('GET /api/scheduled-jobs/runs/RUN', {}, tidying.job);

    // A job that runs in a release makes it take a checkpoint.
    const services = { web: mounted({ volumes: ['./data:/data'], depends_on: MIGRATED }), migrate: MIGRATION };
    await lab.push(repo, { 'compose.yaml': { services, 'x-davit': settings } });
    for (const route of ['apps/PROFILE/APP/checkpoint', 'backups', 'scheduled-jobs', 'updates', 'openapi.json'])
      await ask(`GET /api/${route}`);
    await Promise.all(['sites', 'backups APP', 'jobs'].map((command) => run(`davit ${command} --json`)));

    for (const event of ['report', 'deploy.succeeded', 'deploy.failed', 'deploy.rolled_back']) {
      await until(`the message ${event}`, () => inbox.messages(event).length > 0, 30_000);
      outputs[`notify ${event}`] = { body: inbox.messages(event)[0] };
    }
    return outputs;
  } finally {
    await lab.stopAgent();
    inbox.close();
    names.close();
  }
}

/** The types at each path, with the items of a list taken together. */
function typesOf(value: unknown, path = '', types = new Map<string, Set<string>>()) {
  const type = value === null ? 'null' : Array.isArray(value) ? 'list' : typeof value;
  types.set(path, (types.get(path) ?? new Set()).add(type));
  if (type === 'list' || type === 'object')
    for (const [key, each] of Object.entries(value as object))
      typesOf(each, type === 'list' ? `${path}[]` : `${path}.${key}`, types);
  return types;
}

/** The fields that are gone or have another type. One that was only ever null may have any. */
export function lostFields(before: unknown, now: unknown) {
  const current = typesOf(now);
  const named = (types: Set<string>) =>
    [...types]
      .filter((type) => type !== 'null')
      .sort()
      .join(' or ');
  return [...typesOf(before)].flatMap(([path, types]) => {
    const found = current.get(path);
    if (!found) return `${path}: is gone`;
    return named(types) && named(types) !== named(found)
      ? `${path}: is ${named(found) || 'null'}, and was ${named(types)}`
      : [];
  });
}
