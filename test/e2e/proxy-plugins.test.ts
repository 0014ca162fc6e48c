import { expect, onTestFinished, test } from 'vitest';
import { Homelab } from '../support/homelab.js';
import { docker, must } from '../support/processes.js';
import { STORY, step } from '../support/shared.js';

// The real xcaddy needs the internet. This one fails when told to, and else leaves the stock Caddy as its result.
const BUILDER = `FROM caddy:2
RUN printf '%s\\n' '#!/bin/sh' 'case "$*" in *broken*) echo "go: no such module"; exit 1; esac' \\
  >/usr/bin/xcaddy && chmod +x /usr/bin/xcaddy`;

test('proxy.plugins is built on the server, and only a build that works replaces the proxy', STORY, async () => {
  const lab = await Homelab.create({ profile: { tls: 'none' } });
  onTestFinished(() => lab.close());
  const builder = `builder-${lab.suffix}`;
  await must(['docker', 'build', '--tag', builder, '-'], { input: BUILDER });
  const docs = await lab.repo('docs', {
    'www/index.html': 'home',
    'compose.yaml': { 'x-davit': { sites: [{ host: 'docs', static: 'www' }] } },
  });
  const deployWith = async (...plugins: string[]) => {
    Object.assign(lab.profile.proxy as object, { builder, plugins });
    lab.save();
    const { code, stdout, stderr } = await lab.davit(['deploy', docs.name]);
    return { code, said: stdout + stderr };
  };
  const proxy = async (field: string) => docker('inspect', '--format', `{{.${field}}}`, await lab.proxyName());
  const builds = (image: string) => docker('images', '--format', '{{.Repository}}:{{.Tag}}', image.split(':')[0]);
  const plugin = (version: string) => `example.test/${lab.suffix}@${version}`;

  await step('the first proxy runs the build, which is made once', async () => {
    expect(await deployWith(plugin('v1.0.0'))).toMatchObject({
      code: 0,
      said: expect.stringContaining('Building Caddy'),
    });
    expect([await proxy('Config.Image'), await lab.text('docs')]).toEqual([expect.stringMatching(/-caddy:/), 'home']);
    expect((await deployWith(plugin('v1.0.0'))).said).not.toMatch(/Building Caddy|Replacing/);
  });

  await step('a build that fails, or lacks its module, leaves the proxy running, and deploys go on', async () => {
    const [started, image] = [await proxy('State.StartedAt'), await proxy('Config.Image')];
    for (const [name, cause] of [
      [plugin('v1.0.0-broken'), 'go: no such module'],
      ['cache', 'grep -Fx http.handlers.cache'],
    ]) {
      await docs.commit({ 'www/index.html': name });
      const { code, said } = await deployWith(name);
      expect([code, said]).toEqual([1, expect.stringMatching(new RegExp(`earlier proxy serves on.*${cause}`, 's'))]);
      expect([await proxy('State.StartedAt'), await builds(image), await lab.text('docs')]).toEqual([
        started,
        image,
        name,
      ]);
    }
  });

  await step('another version replaces the proxy and the earlier build', async () => {
    const earlier = await proxy('Config.Image');
    expect((await deployWith(plugin('v1.1.0'))).code).toBe(0);
    const image = await proxy('Config.Image');
    expect(image).not.toBe(earlier);
    expect([await builds(image), (await lab.get('docs')).status]).toEqual([image, 200]);
  });

  await step('with no plugins, the proxy is the stock one again', async () => {
    const earlier = await proxy('Config.Image');
    expect((await deployWith()).code).toBe(0);
    expect([await proxy('Config.Image'), await builds(earlier)]).toEqual(['caddy:2', '']);
    expect((await lab.get('docs')).status).toBe(200);
  });
});
