import { engineEnvironment, failure } from '../compose/cli.js';
import type { Profile } from '../config/profiles.js';
import { digest } from '../names/digest.js';
import { unless } from '../server/answers.js';
import { type RunOptions, run } from '../server/run.js';
import type { Server } from '../server/server.js';
import { proxyDockerfile } from './plugins.js';

/** Each root has its own, so that none removes an image of another's. */
function repoOf({ root }: Profile): string {
  return `davit-${digest(root, 6)}-caddy`;
}

/** The image that the proxy runs. A build is named for its Dockerfile, so a change to that is a new image. */
export function proxyImage(profile: Profile): string {
  const { proxy } = profile;
  return proxy.plugins.length > 0 ? `${repoOf(profile)}:${digest(proxyDockerfile(proxy), 12)}` : proxy.image;
}

export async function isBuildDue({ docker, profile }: Server): Promise<boolean> {
  return profile.proxy.plugins.length > 0 && !(await unless(docker.getImage(proxyImage(profile)).inspect()));
}

/** Builds Caddy with the profile's plugins. A build that fails leaves no image for a proxy to start from. */
export async function buildProxyImage(server: Server, options: RunOptions = {}): Promise<void> {
  const { profile } = server;
  const result = await run(['docker', 'build', '--tag', proxyImage(profile), '-'], {
    timeoutMs: 1_800_000,
    ...options,
    env: { ...engineEnvironment(server), BUILDKIT_PROGRESS: 'plain' },
    input: proxyDockerfile(profile.proxy),
  });
  if (result.code !== 0)
    throw failure('Caddy could not be built with its plugins. Check proxy.plugins and proxy.image. The build', result);
}

/** Removes the builds that the profile no longer asks for. The engine keeps one that a container uses. */
export async function removeEarlierBuilds({ docker, profile }: Server): Promise<void> {
  const repo = repoOf(profile);
  const images = await docker.listImages({ filters: { reference: [repo] } });
  for (const tag of images.flatMap(({ RepoTags }) => RepoTags ?? []))
    if (tag.startsWith(`${repo}:`) && tag !== proxyImage(profile))
      await unless(docker.getImage(tag).remove(), [404, 409]);
}
