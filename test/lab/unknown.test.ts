import { spawn } from 'node:child_process';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { mkdirSync } from 'node:fs';
import { connect, createServer, type NetConnectOpts, type Socket } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import type { Report } from '../../src/report/model.js';
import type { Check } from '../../src/setup/check.js';
import type { Topic, Unknown } from '../../src/store/unknown.js';
import { mounted, server } from '../support/apps.js';
import { startBind } from '../support/bind.js';
import { gitServer } from '../support/git-server.js';
import { Homelab, until } from '../support/homelab.js';
import { request } from '../support/http.js';
import { docker, freePort } from '../support/processes.js';
import { startRegistry } from '../support/registry.js';
import { STORY, step } from '../support/shared.js';

const TOKEN = 'admin-token-for-this-test';

type Mode = 'up' | 'down' | 'hanging';

/** Passes connections on, drops them, or takes them and never answers. */
async function cable(from: { path: string } | { port: number; host: string }, to: NetConnectOpts) {
  let mode: Mode = 'up';
  const sockets = new Set<Socket>();
  const keep = (socket: Socket) => {
    sockets.add(socket.on('error', () => socket.destroy()).on('close', () => sockets.delete(socket)));
    return socket;
  };
  const relay = createServer({ allowHalfOpen: true }, (incoming) => {
    keep(incoming);
    if (mode === 'down') incoming.destroy();
    if (mode !== 'up') return;
    const onward = keep(connect({ ...to, allowHalfOpen: true }));
    incoming.pipe(onward).pipe(incoming);
    incoming.on('close', () => onward.destroy());
  });
  await once(relay.listen(from), 'listening');
  const set = (next: Mode) => {
    mode = next;
    for (const socket of sockets) socket.destroy();
  };
  onTestFinished(() => {
    set('down');
    relay.close();
  });
  return set;
}

async function behindCable(address: string) {
  const port = await freePort();
  const set = await cable({ port, host: '127.0.0.1' }, { port: Number(address.split(':')[1]), host: '127.0.0.1' });
  return { address: `127.0.0.1:${port}`, set };
}

async function restServer(folder: string) {
  const address = `127.0.0.1:${await freePort()}`;
  mkdirSync(folder);
  const child = spawn('restic-rest-server', ['--path', folder, '--listen', address, '--no-auth'], { stdio: 'ignore' });
  onTestFinished(() => void child.kill());
  await until('rest-server', () => request(`http://${address}/`).catch(() => false));
  return address;
}

async function nameServer() {
  const bind = await startBind({ records: '* A 127.0.0.1\n' });
  let silent: ReturnType<typeof createSocket> | undefined;
  onTestFinished(() => {
    silent?.close();
    return bind.close();
  });
  const set = async (mode: Mode) => {
    await bind.stop();
    silent?.close();
    silent =
      mode === 'hanging' ? createSocket('udp4').bind(Number(bind.address.split(':')[1]), '127.0.0.1') : undefined;
    if (mode === 'up') await bind.start();
  };
  return { address: bind.address, set };
}

test('each source is cut in turn, and status, doctor, the report and the API say so', STORY, async () => {
  const lab = await Homelab.create({ config: { admin_token: TOKEN, monitor: { disk_percent: 100 } } });
  onTestFinished(() => lab.close());
  const [forge, origin, dns] = await Promise.all([
    gitServer(join(lab.folder, 'forge')),
    startRegistry(lab),
    nameServer(),
  ]);
  onTestFinished(forge.close);
  onTestFinished(origin.stop);
  const registry = await behindCable(origin.address);
  const repository = await behindCable(await restServer(join(lab.folder, 'rest')));
  const socket = join(lab.folder, 'engine.sock');
  const endpoint = await docker('context', 'inspect', '--format', '{{.Endpoints.docker.Host}}');
  const setEngine = await cable({ path: socket }, { path: endpoint.slice('unix://'.length) });
  Object.assign(lab.profile, {
    ...{ docker: `unix://${socket}`, address: '127.0.0.1', resolvers: dns.address },
    backups: { repository: `rest:http://${repository.address}/`, password: 'a-password-for-backups' },
  });
  const tool = `tool-${lab.suffix}`;
  for (const tag of ['1.0.0', '1.1.0']) await origin.publish(`${origin.address}/${tool}:${tag}`);
  const services = {
    web: mounted({ volumes: ['./data:/data'] }),
    tool: { image: `${registry.address}/${tool}:1.0.0`, command: ['sleep', '3600'], stop_signal: 'SIGKILL' },
  };
  const settings = { watch: '0s' };
  const files = { 'server.js': server('v1'), 'data/notes': 'notes', 'compose.yaml': { services, 'x-davit': settings } };
  const repo = await lab.repo('blog', files, null);
  const app = repo.name;
  lab.config.sources.push({ repo: `${forge.url}/me/${app}.git` });
  lab.save();
  await lab.ok('deploy', app);
  await lab.ok('backup');
  const live = await repo.git('rev-parse', 'HEAD');

  const json = async (command: string) => JSON.parse((await lab.davit([command, '--json'])).stdout);
  const ask = (path: string, method = 'GET') =>
    request(lab.agentUrl(path), { method, headers: { authorization: `Bearer ${TOKEN}` } });
  const api = async (path: string, method?: string) => JSON.parse((await ask(`/api${path}`, method)).body);

  async function allIsKnown() {
    const report: Report = await json('report');
    expect(report.attention.filter(({ severity }) => severity !== 'note')).toEqual([]);
    expect(report.unknown).toEqual([]);
    expect(await json('status')).toMatchObject({ apps: [{ state: 'healthy' }], unknown: [] });
  }

  /** Reads what each says, with the agent or without it, and returns it for a closer look. */
  async function eachSays(topic: Topic, lastKnown: RegExp, cutAt: number) {
    const [report, doctor]: [Report, { checks: Check[] }] = await Promise.all([
      lab.serving ? api('/report', 'POST').then((answer) => answer.report) : json('report'),
      json('doctor'),
    ]);
    const [status, text, apps] = await Promise.all([json('status'), lab.ok('status'), lab.serving && api('/apps')]);
    const lists: Record<string, Unknown[] | undefined> = {
      report: report.unknown,
      doctor: doctor.checks.flatMap(({ unknown }) => unknown ?? []),
      status: status.unknown,
      ...(apps && { api: apps.unknown }),
    };
    for (const [where, list] of Object.entries(lists)) {
      expect(list, where).toMatchObject([{ topic, last_known: expect.stringMatching(lastKnown) }]);
      const [{ last_seen_at, age_seconds }] = list as Unknown[];
      const seenAt = Date.parse(last_seen_at ?? '');
      expect(seenAt, where).toBeLessThanOrEqual(cutAt);
      expect(age_seconds, where).toBeGreaterThanOrEqual(Math.floor((cutAt - seenAt) / 1000));
      expect(age_seconds, where).toBeLessThanOrEqual((Date.now() - seenAt) / 1000);
    }
    const inWords = new RegExp(`Last known, \\d+ (second|minute)s? ago: .*${lastKnown.source}`);
    const urgent = report.attention.filter(({ severity }) => severity !== 'note');
    expect(text).toMatch(inWords);
    expect(urgent).toMatchObject([{ message: expect.stringMatching(inWords) }]);
    expect(doctor.checks.find(({ unknown }) => unknown)).toMatchObject({
      state: expect.stringMatching(/failed|unknown/),
      detail: expect.stringMatching(inWords),
    });
    if (lab.serving) expect((await ask('/metrics')).body).toContain(`davit_unknown{topic="${topic}"`);
    return { report, status, apps };
  }

  type Said = Awaited<ReturnType<typeof eachSays>>;
  const cuts: [Topic, (mode: Mode) => unknown, RegExp, (said: Said) => Promise<void>][] = [
    [
      'engine',
      setEngine,
      /1 app healthy/,
      async ({ report, status }) => {
        expect(status.apps).toMatchObject([{ state: 'unreachable', commit: live }]);
        const certificates = [{ state: 'unknown', last_known: { state: 'ok' } }];
        expect(report).toMatchObject({ ok: false, certificates, backups: [{ state: 'unknown' }] });
        if (!lab.serving) return;
        expect(await api('/certificates')).toMatchObject({ certificates });
        expect(await api('/servers')).toMatchObject({ servers: [{ unknown: { topic: 'engine' } }] });
        expect((await ask('/metrics')).body).not.toMatch(/^davit_(certificate_ok|disk_free_bytes|app_up)\{/m);
      },
    ],
    [
      'registry',
      registry.set,
      /tool from 1\.0\.0 to 1\.1\.0/,
      async ({ report }) => {
        expect(report.updates).toMatchObject([{ available: [{ to: '1.1.0' }], errors: [{}] }]);
        expect(report.attention.map(({ message }) => message)).toContain(
          'As last known, it can be updated: tool from 1.0.0 to 1.1.0.',
        );
      },
    ],
    [
      'backups',
      repository.set,
      /it opened, and the last backup is from 20/,
      async ({ report }) => {
        const backups = [{ state: 'unknown', last_backup: expect.any(String) }];
        expect(lab.serving ? await api('/backups') : report).toMatchObject({ backups });
      },
    ],
    ['dns', dns.set, /at 127\.0\.0\.1/, async ({ report }) => expect(report.dns).toMatchObject([{ state: 'unknown' }])],
    [
      'forge',
      (mode) => Object.assign(forge, { mode }),
      new RegExp(`main at ${live.slice(0, 7)}`),
      async ({ report, status, apps }) => {
        for (const each of [report, status, ...(apps ? [apps] : [])])
          expect(each.apps).toMatchObject([{ state: 'unknown', reason: expect.not.stringContaining('runs the head') }]);
      },
    ],
  ];

  // With no agent, each command is a new process, so all that it last knew comes from the database.
  for (const mode of ['hanging', 'down'] as const) {
    if (mode === 'down') await lab.ensureAgent();
    await step('all is known', allIsKnown);
    for (const [topic, set, lastKnown, lookCloser] of cuts) {
      await step(`${topic} is ${mode}`, async () => {
        await set(mode);
        await lookCloser(await eachSays(topic, lastKnown, Date.now()));
        await set('up');
        await allIsKnown();
      });
    }
  }

  await step('the API alone notices a forge that is away, and then the push that it missed', async () => {
    forge.mode = 'down';
    const missed = await repo.commit({ 'server.js': server('v2') });
    const first = async () => (await api('/apps')).apps[0];
    await expect.poll(first).toMatchObject({ state: 'unknown', head: live, unknown: [{ topic: 'forge' }] });
    forge.mode = 'up';
    await expect.poll(first).toMatchObject({ state: 'outdated', head: missed, unknown: [] });
  });
});
