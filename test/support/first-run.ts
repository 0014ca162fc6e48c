import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { example } from './examples.js';
import { Homelab } from './homelab.js';
import { request } from './http.js';

/** What a newcomer does with an installed davit: init, serve, push, and open the dashboard. */
export async function firstRun(program: string[]) {
  const lab = await Homelab.create();
  try {
    lab.program = program;
    const files = example('hello');
    const repo = await lab.repo('hello', files, null);
    lab.save({ 'davit.yaml': null, profiles: null });
    const printed = await lab.ok('init', '--domain', 'home.test', '--repo', repo.url);
    expect(statSync(join(lab.folder, '.env')).mode & 0o777).toBe(0o600);
    // Only what a test must not share with the machine is changed: the ports, the root and the subnets.
    const edit = (name: string, change: (text: string) => string) =>
      writeFileSync(join(lab.folder, name), change(readFileSync(join(lab.folder, name), 'utf8')));
    edit('davit.yaml', (text) => text.replace(':8750', `:${lab.ports.agent}`));
    edit('profiles/home.yaml', (text) =>
      text
        .replace(/^root: .*/m, `root: ${lab.root}\nsubnets: ${lab.profile.subnets}`)
        .replace('_port: 80', `_port: ${lab.ports.http}\n  bind: 127.0.0.1`)
        .replace('_port: 443', `_port: ${lab.ports.https}`),
    );
    await lab.serve();
    await lab.idle();
    expect(await lab.text(repo.name)).toBe('Hello from version 1\n');
    await repo.commit({ 'server.mjs': files['server.mjs'].replace('version = 1', 'version = 2') });
    expect((await lab.webhook(repo, {}, /Secret +(\w+)/.exec(printed)?.[1])).status).toBe(202);
    await lab.idle();
    expect(await lab.text(repo.name)).toBe('Hello from version 2\n');
    const token = /DAVIT_ADMIN_TOKEN=(\w+)/.exec(readFileSync(join(lab.folder, '.env'), 'utf8'))?.[1];
    const page = await request(lab.agentUrl('/'), { headers: { authorization: `Bearer ${token}` } });
    expect([page.status, page.headers['content-type']]).toEqual([200, expect.stringContaining('text/html')]);
  } finally {
    await lab.close();
  }
}
