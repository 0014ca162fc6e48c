import { spawn } from 'node:child_process';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { loadConfig } from '../../src/config/load.js';
import { channelsOf } from '../../src/report/notify/channels.js';
import { compose } from '../../src/report/notify/message.js';
import { folderWith } from '../support/folders.js';
import { until } from '../support/homelab.js';
import { request } from '../support/http.js';
import { offlineConfig } from '../support/offline-agent.js';
import { freePort, must } from '../support/processes.js';

/** A real ntfy on loopback, where only the user `me` may use the topic `homelab`. */
async function startNtfy(settings: object = {}) {
  const listen = `127.0.0.1:${await freePort()}`;
  const folder = folderWith({});
  const own = { 'listen-http': listen, 'auth-file': join(folder, 'users.db'), 'auth-default-access': 'deny-all' };
  const env = { NTFY_CONFIG_FILE: join(folderWith({ 'server.yml': { ...own, ...settings } }), 'server.yml') };
  const server = spawn('ntfy', ['serve'], { env: { PATH: process.env.PATH, ...env }, stdio: 'ignore' });
  onTestFinished(() => void server.kill('SIGKILL'));
  await until('ntfy', () => request(`http://${listen}/v1/health`).catch(() => undefined), 30_000);
  await must(['ntfy', 'user', 'add', 'me'], { env: { ...env, NTFY_PASSWORD: 'p@ss word' } });
  await must(['ntfy', 'access', 'me', 'homelab', 'rw'], { env });
  const said = await must(['sh', '-c', 'ntfy token add me 2>&1'], { env });
  const [url, token] = [`http://${listen}/homelab`, /tk_\w+/.exec(said)?.[0]];
  const received = async () => {
    const { body } = await request(`${url}/json?poll=1`, { headers: { authorization: `Bearer ${token}` } });
    return body.split('\n').flatMap((line) => (line ? JSON.parse(line) : []));
  };
  return { url, token, received };
}

function send(channel: object, title: string, text: string, ok = false) {
  const [{ send }] = channelsOf(loadConfig(offlineConfig({ notify: [channel] })).notify);
  return send(compose({ event: 'app.down', ok, title, text }));
}

test('ntfy shows each message as it was written, and a long one cut and not attached', async () => {
  const { url, token, received } = await startNtfy();
  const [title, text] = ['Café 😀 & 100% + "more"', '**not bold** {{.x}} C:\\new\n\tsecond line 日本'];
  await send({ ntfy: url, token }, title, text);
  await send({ ntfy: url.replace('//', '//me:p%40ss%20word@') }, 'Long', '😀'.repeat(5000), true);
  const messages = await received();
  expect(messages).toMatchObject([
    { title, message: text, priority: 4, tags: ['warning'] },
    { title: 'Long', message: `${'😀'.repeat(999)}…`, tags: ['white_check_mark'] },
  ]);
  expect(messages.flatMap(({ attachment, content_type }) => attachment ?? content_type ?? [])).toEqual([]);
});

test('a wrong token and a rate limit are told apart, and neither drops the message', async () => {
  const { url, token } = await startNtfy({ 'visitor-request-limit-burst': 3, 'visitor-request-limit-replenish': '1h' });
  const refusal = (channel: object) => send({ ntfy: url, ...channel }, 'Title', 'Text').catch((error) => error);
  for (const wrong of [undefined, `tk_${'x'.repeat(29)}`])
    expect(await refusal({ token: wrong })).toMatchObject({
      final: false,
      message: expect.stringMatching(/40[13].*Check the token/),
    });
  for (let sent = 0; sent < 3; sent++) await refusal({ token });
  expect(await refusal({ token })).toMatchObject({ final: false, message: expect.stringMatching(/429.*busy/) });
});
