import { engineEnvironment, failure } from '../../compose/cli.js';
import { DavitError } from '../../errors/failure.js';
import { toMs } from '../../formats/duration.js';
import { registryDigests } from '../../host/images/image-origin.js';
import { toLabel } from '../../names/label.js';
import type { Plan } from '../../plan/plan.js';
import { unless } from '../../server/answers.js';
import { run } from '../../server/run.js';
import type { Progress } from '../../store/progress.js';

/** Runs the docker program against the profile's node, with the user's registry logins. */
export async function dockerCommand(
  { revision }: Plan,
  args: string[],
  what: string,
  options: { input?: string; signal?: AbortSignal } = {},
): Promise<void> {
  const env = engineEnvironment(revision.host.server);
  const result = await run(['docker', ...args], { ...options, env, timeoutMs: toMs(revision.config.build_timeout) });
  if (result.code !== 0) throw failure(what, result);
}

/** Built images are named after their ID, so a service changes only when its image does. */
function registryName({ revision, next }: Plan, service: string): { repo: string; tag: string } {
  const { name, registry } = revision.host.profile;
  if (!registry)
    throw new DavitError(
      `${service} is built, and other nodes can get its image only from a registry. Set registry in the profile ${name}.`,
    );
  return {
    repo: `${registry.replace(/\/+$/, '')}/${toLabel(next.app)}/${toLabel(service)}`,
    tag: next.services[service]?.imageId.replace('sha256:', '').slice(0, 16) ?? '',
  };
}

function isBuilt({ revision: { model } }: Plan, service: string): boolean {
  const { build, image } = model.services[service] ?? {};
  return !!build || Object.values(model.services).some((other) => other.build && other.image === image);
}

export function requireRegistry(plan: Plan): void {
  for (const service of Object.keys(plan.next.services)) if (isBuilt(plan, service)) registryName(plan, service);
}

/** Pins a pulled image to its digest, so that every node, and a rollback, gets the same one though the tag moves. */
async function pinned({ revision, next }: Plan, service: string): Promise<string> {
  const { image = '' } = revision.model.services[service] ?? {};
  if (image.includes('@')) return image;
  const [known] = await registryDigests(revision.host.server, image, next.services[service]?.imageId ?? '');
  return known ? `${image}@${known}` : image;
}

async function push(plan: Plan, service: string, progress: Progress, signal: AbortSignal): Promise<string> {
  const { docker } = plan.revision.host.server;
  const { repo, tag } = registryName(plan, service);
  const what = `The push to ${repo} failed. Check registry in the profile, and run \`docker login\` as the user that davit runs as`;
  progress.output(`Pushing ${repo}:${tag}`);
  await docker.getImage(plan.next.services[service]?.imageId ?? '').tag({ repo, tag });
  try {
    await dockerCommand(plan, ['push', '--quiet', '--', `${repo}:${tag}`], what, { signal });
  } finally {
    // davit's own tags decide how long the node keeps the image.
    await unless(docker.getImage(`${repo}:${tag}`).remove(), [404, 409]);
  }
  return `${repo}:${tag}`;
}

/** Makes each service's image one that every node can get, and returns their names. */
export async function shareImages(plan: Plan, progress: Progress, signal: AbortSignal): Promise<Map<string, string>> {
  const names = new Map<string, string>();
  for (const service of Object.keys(plan.next.services))
    names.set(service, await (isBuilt(plan, service) ? push(plan, service, progress, signal) : pinned(plan, service)));
  return names;
}
