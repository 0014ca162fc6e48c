import { isAbsolute, join, posix } from 'node:path';
import { compose } from '../compose/cli.js';
import { tcpPorts } from '../compose/http-ports.js';
import { dependenciesOf, type Model, mapPaths, type Service, serviceIn, startOrder } from '../compose/model.js';
import { DavitError } from '../errors/failure.js';
import { toMs } from '../formats/duration.js';
import { checkOut } from '../git/checkout.js';
import { digest } from '../names/digest.js';
import { toLabel } from '../names/label.js';
import { unless } from '../server/answers.js';
import { TimedOut } from '../server/run.js';
import type { Server } from '../server/server.js';
import { allFinished } from '../server/waiting.js';
import type { Progress } from '../store/progress.js';
import { buildPaths, type Revision } from './revision.js';

export interface Image {
  /** A name that leads to exactly this image. */
  name: string;
  /** Missing where it has yet to be built or pulled. */
  id?: string;
  ports: number[];
  volumes: string[];
}

export type Images = Map<string, Image>;

export interface ImageOptions {
  /** Image IDs by service, to use in place of a build or pull. */
  kept?: Record<string, string>;
  pull?: boolean;
  progress: Progress;
  signal: AbortSignal;
}

/** davit's tags for an app all start with this, and it removes no others. */
function namespace(server: Server, app: string): string {
  return `davit/${toLabel(app)}.${digest([server.profile.root, app], 6)}`;
}

function keepTag(server: Server, app: string, id: string): string {
  return `${namespace(server, app)}/kept:${id.replace('sha256:', '').slice(0, 16)}`;
}

/** What each service's image is called. A build is named after its inputs, so the same one is never made twice. */
function imageNames({ model, tree, host, target }: Revision): Map<string, string> {
  const built = new Map<string, string>();
  const nameOf = (name: string): string => {
    const service = model.services[name] as Service;
    const contexts = Object.values(service.build?.additional_contexts ?? {}).flatMap(
      (context) => serviceIn(context) ?? [],
    );
    const bases = [...dependenciesOf(name, model), ...contexts]
      .filter((other) => model.services[other]?.build)
      .map(nameOf);
    const untracked = isAbsolute(service.build?.context ?? '') && tree.commit;
    const inputs = [service.build, service.platform, tree.digestOf(buildPaths(service)), bases, untracked];
    return `${namespace(host.server, target.app)}/${toLabel(name)}:${digest([name, inputs])}`;
  };
  const services = Object.entries(model.services);
  for (const [name, { build, image }] of services) if (build) built.set(image ?? name, nameOf(name));
  return new Map(
    services.map(([name, { build, image = '' }]) => [name, build ? nameOf(name) : (built.get(image) ?? image)]),
  );
}

async function look(server: Server, name: string): Promise<Image> {
  const info = await unless(server.docker.getImage(name).inspect(), [400, 404]);
  const keys = (set?: object | null): string[] => Object.keys(set ?? {});
  return {
    name,
    id: info?.Id,
    ports: tcpPorts(keys(info?.Config?.ExposedPorts)),
    volumes: keys(info?.Config?.Volumes),
  };
}

/** The images as they are on the server now. */
export async function findImages(revision: Revision, kept: Record<string, string> = {}): Promise<Images> {
  const { server } = revision.host;
  const find = async ([service, name]: [string, string]): Promise<[string, Image]> => {
    const image = await look(server, name);
    const id = kept[service];
    const earlier = id && id !== image.id ? await look(server, keepTag(server, revision.target.app, id)) : undefined;
    return [service, earlier?.id ? earlier : image];
  };
  return new Map(await Promise.all([...imageNames(revision)].map(find)));
}

/** Build secrets travel in the environment, since some are on the server or in no file at all. */
async function buildSecrets({
  project,
}: Revision): Promise<{ secrets: Model['secrets']; env: Record<string, string> }> {
  const { model, inputs, request } = project;
  const secrets: Model['secrets'] = {};
  const env: Record<string, string> = {};
  for (const [index, { source }] of Object.values(model.services)
    .flatMap(({ build }) => build?.secrets ?? [])
    .entries()) {
    const { file, environment = '' } = model.secrets?.[source] ?? {};
    const value = file ? (await request.files.read([file]))[0]?.toString() : inputs.variables[environment];
    if (value === undefined)
      throw new DavitError(`The build secret ${source} has no value. Provide ${file ?? environment}.`);
    secrets[source] = { environment: `DAVIT_SECRET_${index}` };
    env[`DAVIT_SECRET_${index}`] = value;
  }
  return { secrets, env };
}

async function build(
  revision: Revision,
  images: Images,
  names: string[],
  { pull, progress, signal }: ImageOptions,
): Promise<void> {
  const { config, host, target, tree, project } = revision;
  const folder = join(config.data_dir, 'builds', target.profile, target.app);
  const local = mapPaths(project.model, 'build', (path) => posix.resolve(folder, tree.resolve(path)));
  const buildable = startOrder(local).filter((name) => local.services[name]?.build);
  const services = buildable.map((name) => {
    const { build, platform, image, depends_on = {} } = local.services[name] as Service;
    // Another Dockerfile may start FROM the name that the Compose file gives this image.
    const tags = [...(build?.tags ?? []), ...(image && project.request.trusted && !image.includes('@') ? [image] : [])];
    const after = Object.fromEntries(Object.entries(depends_on).filter(([other]) => buildable.includes(other)));
    return [name, { image: images.get(name)?.name, platform, depends_on: after, build: { ...build, tags } }];
  });
  const paths = tree.withLinkTargets(Object.values(project.model.services).flatMap(buildPaths));
  const [{ secrets, env }] = await allFinished([buildSecrets(revision), checkOut(tree, paths, folder)]);
  progress.info(`Building ${names.join(', ')}`);
  const options = {
    env,
    signal,
    timeoutMs: toMs(config.build_timeout),
    onLine: (line: string) => progress.output(line),
  };
  const model = { name: local.name, services: Object.fromEntries(services), secrets };
  await compose(
    host.server,
    model,
    ['build', ...(pull ? ['--pull'] : []), '--', ...names],
    'The build failed',
    options,
  );
}

async function pullAll(
  { config, host, model }: Revision,
  names: string[],
  { progress, signal }: ImageOptions,
): Promise<void> {
  const services = Object.fromEntries(
    names.map((name) => [name, { image: model.services[name]?.image, platform: model.services[name]?.platform }]),
  );
  const what =
    'A pull failed. Check the image name, and for a private registry run `docker login` as the user that davit runs as';
  progress.info(
    `Pulling ${Object.values(services)
      .map(({ image }) => image)
      .join(', ')}`,
  );
  await compose(host.server, { name: model.name, services }, ['pull', '--quiet'], what, {
    signal,
    timeoutMs: toMs(config.build_timeout),
  });
}

/** Builds and pulls what is missing. Nothing that runs is touched. */
export async function provideImages(revision: Revision, options: ImageOptions): Promise<Images> {
  const { kept, pull } = options;
  const images = await findImages(revision, kept);
  const own = namespace(revision.host.server, revision.target.app);
  const needed = Object.entries(revision.model.services).filter(
    ([name, { pull_policy }]) =>
      !images.get(name)?.id || (!kept && pull_policy !== 'never' && (pull || pull_policy === 'always')),
  );
  const toBuild = needed.filter(([, service]) => service.build).map(([name]) => name);
  const toPull = needed
    .filter(([name, { pull_policy }]) => !images.get(name)?.name.startsWith(own) && pull_policy !== 'never')
    .map(([name]) => name);
  if (kept && needed.length > 0)
    options.progress.warn('A kept image is gone from the server, so it is built or pulled again.');
  await allFinished([
    toBuild.length > 0 && build(revision, images, toBuild, options),
    toPull.length > 0 && pullAll(revision, toPull, options),
  ]).catch((error) => {
    if (!(error instanceof TimedOut)) throw error;
    throw new DavitError(
      `Building and pulling did not end within ${revision.config.build_timeout}. Fix the build, or raise build_timeout.`,
    );
  });
  const provided = needed.length > 0 ? await findImages(revision, kept) : images;
  const absent = [...provided].find(([, image]) => !image.id);
  if (absent)
    throw new DavitError(
      `${absent[0]} needs the image ${absent[1].name}, which the server lacks. Load it there, or remove pull_policy: never.`,
    );
  return provided;
}

/** Tags the images that are to be kept, so that no later pull or prune loses them, and drops davit's other tags for the app. */
export async function keepOnlyImages(server: Server, app: string, ids: string[]): Promise<void> {
  const { docker } = server;
  const own = `${namespace(server, app)}/`;
  const listed = await docker.listImages({ filters: { reference: [`${own}*`] } });
  const tags = listed.flatMap(({ Id, RepoTags }) =>
    (RepoTags ?? []).filter((tag) => tag.startsWith(own)).map((tag) => ({ id: Id, tag })),
  );
  for (const id of new Set(ids)) {
    const name = keepTag(server, app, id);
    const [repo = '', tag] = name.split(':');
    if (!tags.some((each) => each.tag === name)) await unless(docker.getImage(id).tag({ repo, tag }));
  }
  for (const { id, tag } of tags) if (!ids.includes(id)) await unless(docker.getImage(tag).remove(), [404, 409]);
}
