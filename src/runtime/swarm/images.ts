import { engineEnvironment, failure } from '../../compose/cli.js';
import { DavitError } from '../../errors/failure.js';
import { toMs } from '../../formats/duration.js';
import type { Task } from '../../jobs/job.js';
import { toLabel } from '../../names/label.js';
import type { Proposal } from '../../plan/plan.js';
import { unless } from '../../server/answers.js';
import { run } from '../../server/run.js';

/** Runs the docker program against the profile's node, with the user's registry logins. */
export async function dockerCommand(
  { draft }: Proposal,
  args: string[],
  what: string,
  options: { input?: string; signal?: AbortSignal } = {},
): Promise<void> {
  const env = engineEnvironment(draft.host.server);
  const result = await run(['docker', ...args], { ...options, env, timeoutMs: toMs(draft.config.build_timeout) });
  if (result.code !== 0) throw failure(what, result);
}

/** Built images are named after their ID, so a service changes only when its image does. */
function registryName({ draft, next }: Proposal, service: string): { repo: string; tag: string } {
  const { name, registry } = draft.host.profile;
  if (!registry)
    throw new DavitError(
      `${service} is built, and other nodes can get its image only from a registry. Set registry in the profile ${name}.`,
    );
  return {
    repo: `${registry.replace(/\/+$/, '')}/${toLabel(next.app)}/${toLabel(service)}`,
    tag: next.services[service]?.imageId.replace('sha256:', '').slice(0, 16) ?? '',
  };
}

function isBuilt({ draft: { model } }: Proposal, service: string): boolean {
  const { build, image } = model.services[service] ?? {};
  return !!build || Object.values(model.services).some((other) => other.build && other.image === image);
}

export function requireRegistry(proposal: Proposal): void {
  for (const service of Object.keys(proposal.next.services))
    if (isBuilt(proposal, service)) registryName(proposal, service);
}

/** Pins a pulled image to its digest, so that every node, and a rollback, gets the same one though the tag moves. */
async function pinned({ draft, next }: Proposal, service: string): Promise<string> {
  const { image = '' } = draft.model.services[service] ?? {};
  const { RepoDigests } = await draft.host.server.docker.getImage(next.services[service]?.imageId ?? '').inspect();
  const repo = image.replace(/:[^/]*$/, '').replace(/^docker\.io\/(library\/)?/, '');
  const known = RepoDigests?.find((each) => each.startsWith(`${repo}@`));
  return known && !image.includes('@') ? image + known.slice(repo.length) : image;
}

async function push(proposal: Proposal, service: string, { progress, signal }: Task): Promise<string> {
  const { docker } = proposal.draft.host.server;
  const { repo, tag } = registryName(proposal, service);
  const what = `The push to ${repo} failed. Check registry in the profile, and run \`docker login\` as the user that davit runs as`;
  progress.output(`Pushing ${repo}:${tag}`);
  await docker.getImage(proposal.next.services[service]?.imageId ?? '').tag({ repo, tag });
  try {
    await dockerCommand(proposal, ['push', '--quiet', '--', `${repo}:${tag}`], what, { signal });
  } finally {
    // davit's own tags decide how long the node keeps the image.
    await unless(docker.getImage(`${repo}:${tag}`).remove(), [404, 409]);
  }
  return `${repo}:${tag}`;
}

/** Makes each service's image one that every node can get, and returns their names. */
export async function shareImages(proposal: Proposal, task: Task): Promise<Map<string, string>> {
  const names = new Map<string, string>();
  for (const service of Object.keys(proposal.next.services))
    names.set(service, await (isBuilt(proposal, service) ? push(proposal, service, task) : pinned(proposal, service)));
  return names;
}
