import { spawn } from 'node:child_process';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { hashSync } from 'bcryptjs';
import { expect, test } from 'vitest';
import { Homelab, until } from '../support/homelab.js';
import { request } from '../support/http.js';
import { docker, freePort, must } from '../support/processes.js';

const dockerfile = (text: string) =>
  `FROM busybox\nRUN echo ${text} >/tmp/index.html\nEXPOSE 8080\nSTOPSIGNAL SIGKILL\nCMD ["httpd", "-f", "-p", "8080", "-h", "/tmp"]\n`;

test("a private image is pulled with the user's Docker credentials, and a moved tag only when asked", async () => {
  const lab = await Homelab.create({ profile: { tls: 'none' } });
  const address = `127.0.0.1:${await freePort()}`;
  const image = `${address}/private-${lab.suffix}:1`;
  const env = { DOCKER_CONFIG: join(lab.folder, 'docker') };
  const auth = { htpasswd: { realm: 'test', path: join(lab.folder, 'users') } };
  lab.save({
    users: `me:${hashSync('registry-password', 4)}\n`,
    'registry.yml': {
      version: 0.1,
      storage: { filesystem: { rootdirectory: join(lab.folder, 'registry') } },
      http: { addr: address },
      auth,
    },
    'docker/cli-plugins': { symlink: join(process.env.DOCKER_CONFIG ?? '', 'cli-plugins') },
  });
  const registry = spawn('docker-registry', ['serve', join(lab.folder, 'registry.yml')], { stdio: 'ignore' });
  const publish = async (text: string) => {
    await must(['docker', 'build', '-q', '-t', image, '-'], { input: dockerfile(text) });
    await must(['docker', 'push', image], { env });
  };
  try {
    await until('the registry', () => request(`http://${address}/`).catch(() => undefined));
    await must(['docker', 'login', '-u', 'me', '--password-stdin', address], { env, input: 'registry-password' });
    await publish('one');
    await docker('rmi', image);
    const repo = await lab.repo('private', { 'compose.yaml': { services: { web: { image } } } });
    expect(await lab.davit(['deploy', repo.name])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('docker login'),
    });
    expect((await lab.davit(['deploy', repo.name], { env })).code).toBe(0);
    const first = await docker('images', '-q', image);
    await publish('two');
    await docker('tag', first, image);
    await lab.ok('deploy', repo.name);
    expect(await lab.text(repo.name)).toBe('one\n');
    expect((await lab.davit(['deploy', repo.name, '--pull'], { env })).code).toBe(0);
    expect(await lab.text(repo.name)).toBe('two\n');

    registry.kill();
    await lab.ok('rollback', repo.name);
    expect(await lab.text(repo.name)).toBe('one\n');
  } finally {
    registry.kill();
    await lab.close();
  }
});

test('a push that meets an overloaded registry deploys by itself once the registry recovers', async () => {
  const lab = await Homelab.create({ profile: { tls: 'none' } });
  const [port, frontPort] = [await freePort(), await freePort()];
  const imageAt = (at: number) => `127.0.0.1:${at}/busy-${lab.suffix}:1`;
  const storage = { filesystem: { rootdirectory: join(lab.folder, 'registry') } };
  lab.save({ 'registry.yml': { version: 0.1, storage, http: { addr: `127.0.0.1:${port}` } } });
  const registry = spawn('docker-registry', ['serve', join(lab.folder, 'registry.yml')], { stdio: 'ignore' });
  let overloaded = true;
  const front = createServer((incoming, response) => {
    if (overloaded) response.writeHead(503).end();
    else response.writeHead(307, { location: `http://127.0.0.1:${port}${incoming.url}` }).end();
  }).listen(frontPort, '127.0.0.1');
  try {
    await until('the registry', () => request(`http://127.0.0.1:${port}/`).catch(() => undefined));
    await must(['docker', 'build', '-q', '-t', imageAt(port), '-'], { input: dockerfile('pulled') });
    await docker('push', imageAt(port));
    const repo = await lab.repo('busy', { 'compose.yaml': { services: { web: { image: imageAt(frontPort) } } } });
    await lab.serve();
    await expect.poll(() => lab.log).toMatch(/503.*This is tried again/);
    overloaded = false;
    await expect.poll(() => lab.text(repo.name).catch(String)).toBe('pulled\n');
  } finally {
    front.close();
    registry.kill();
    await lab.close();
  }
});
