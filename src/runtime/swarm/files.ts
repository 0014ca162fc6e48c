import { FILE_KINDS, type Model } from '../../compose/model.js';
import { DavitError } from '../../errors/failure.js';
import { unique } from '../../lists.js';
import { digest } from '../../names/digest.js';
import { toLabel } from '../../names/label.js';
import type { Revision } from '../../plan/revision.js';
import { inlineContent } from '../../plan/services.js';
import { unless } from '../../server/answers.js';
import { LABEL } from '../../server/containers.js';
import type { Server } from '../../server/server.js';
import { ownLabels } from './services.js';

type Kind = (typeof FILE_KINDS)[number];
export type StackFiles = Pick<Model, Kind>;

async function contentOf(revision: Revision, kind: Kind, name: string): Promise<Buffer> {
  const { project, model, manifest, decrypted } = revision;
  const { file } = project.model[kind]?.[name] ?? {};
  const content = file
    ? (decrypted.get(manifest[model[kind]?.[name]?.file ?? '']?.oid ?? '') ??
      (await project.request.files.read([file]))[0])
    : Buffer.from(inlineContent(revision, kind, name) ?? '');
  if (content?.length) return content;
  throw new DavitError(`${name} in ${kind} is empty or missing, and Swarm takes neither. Give it content.`);
}

/** Swarm never changes a secret or config, so each is named after its content. They go by the API, and touch no disk. */
async function upload(revision: Revision, kind: Kind, name: string): Promise<string> {
  const { host, model, target } = revision;
  const { docker } = host.server;
  const Data = (await contentOf(revision, kind, name)).toString('base64');
  const spec = {
    Name: `${toLabel(`${model.name}-${name}`, 48)}-${digest([host.profile.root, target.app, name, Data], 12)}`,
    Labels: { [LABEL.root]: host.profile.root, [LABEL.app]: target.app },
    Data,
  };
  await unless<unknown>(kind === 'secrets' ? docker.createSecret(spec) : docker.createConfig(spec), [409]);
  return spec.Name;
}

/** Gives Swarm the secrets and configs that services use, and returns how the stack file refers to them. */
export async function shareFiles(revision: Revision): Promise<StackFiles> {
  const files: StackFiles = {};
  for (const kind of FILE_KINDS) {
    const used = Object.values(revision.model.services).flatMap((service) => service[kind] ?? []);
    const entries = unique(used.map(({ source }) => source)).map(async (source) => {
      const { external, name = source } = revision.model[kind]?.[source] ?? {};
      return [source, { external: true, name: external ? name : await upload(revision, kind, source) }];
    });
    files[kind] = Object.fromEntries(await Promise.all(entries));
  }
  return files;
}

/** Removes an app's secrets and configs. Swarm refuses for those that a service still uses, and so they stay. */
export async function pruneFiles(server: Server, app: string): Promise<void> {
  const { docker } = server;
  const filters = JSON.stringify({ label: ownLabels(server, app) });
  const [secrets, configs] = await Promise.all([docker.listSecrets({ filters }), docker.listConfigs({ filters })]);
  const removals = [
    ...secrets.map(({ ID }) => docker.getSecret(ID).remove()),
    ...configs.map(({ ID }) => docker.getConfig(ID).remove()),
  ];
  await Promise.all(removals.map((removal) => unless(removal, [400, 404])));
}
