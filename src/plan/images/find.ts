import { tcpPorts } from '../../compose/http-ports.js';
import type { Service } from '../../compose/model.js';
import { reachable } from '../../compose/model.js';
import type { PresentImage } from '../../compose/pull-policy.js';
import { isPullDue, mayPull } from '../../compose/pull-policy.js';
import type { ServiceRecord } from '../../host/record.js';
import { unless } from '../../server/answers.js';
import type { Server } from '../../server/server.js';
import type { Revision } from '../revision.js';
import type { Image, ImageChoices, Images } from './image.js';
import type { Recipe, Recipes } from './recipes.js';
import { imageNames } from './recipes.js';
import { keepTag, namespace } from './tags.js';

type Found = Image & PresentImage;

export async function lookUpImage(server: Server, name: string): Promise<Found> {
  const info = await unless(server.docker.inspectImage(name), [400, 404]);
  const keys = (set?: object | null): string[] => Object.keys(set ?? {});
  const available = info?.Manifests?.flatMap(
    ({ Available, ImageData }) => (Available && ImageData?.Platform.architecture) || [],
  );
  return {
    name,
    id: info?.Id,
    ports: tcpPorts(keys(info?.Config?.ExposedPorts)),
    volumes: keys(info?.Config?.Volumes),
    taggedAt: Date.parse(info?.Metadata?.LastTagTime ?? '') || 0,
    architectures: available ?? [info?.Architecture ?? ''],
  };
}

async function basesOf(
  server: Server,
  { bases, siblings }: Recipe,
  names: Map<string, string>,
): Promise<Image['bases']> {
  const wanted = [
    ...bases.map((base) => [base, base]),
    ...[...siblings].map(([key, service]) => [key, names.get(service)]),
  ];
  const found = await Promise.all(
    wanted.map(async ([key = '', name]) => [key, name && (await lookUpImage(server, name)).id] as const),
  );
  return Object.fromEntries(found.flatMap(([key, id]) => (id ? [[key, id]] : [])));
}

/** A build's name does not tell which version of a base it was made from. Only the live record does. */
function hasOtherBases({ id, bases = {} }: Image, recipe: Recipe, live?: ServiceRecord): boolean {
  if (Object.keys(bases).length === 0) return false;
  if (!live || live.imageId !== id) return true;
  if (!live.bases) return recipe.siblings.size > 0;
  return Object.entries(bases).some(([name, base]) => live.bases?.[name] !== base);
}

function isBuildAsked({ pull_policy }: Service, pull?: boolean): boolean {
  return pull_policy === 'build' || pull_policy === 'always' || (!!pull && pull_policy !== 'never');
}

/** The images as they are on the server now, and what is due for each. */
export async function findImages(
  revision: Revision,
  recipes: Recipes,
  { kept, pull, refresh }: ImageChoices = {},
): Promise<Images> {
  const { host, model, target, records } = revision;
  const { server } = host;
  const names = imageNames(revision, recipes);
  const find = async ([service, name]: [string, string]): Promise<[string, Image]> => {
    const written = model.services[service] as Service;
    const live = records.find(({ app }) => app === target.app)?.services[service];
    const [recipe, keptId] = [recipes.get(service), kept?.[service]];
    const [named, bases] = await Promise.all([lookUpImage(server, name), recipe && basesOf(server, recipe, names)]);
    const earlier =
      keptId && keptId !== named.id ? await lookUpImage(server, keepTag(server, target.app, keptId)) : undefined;
    const image = earlier?.id ? earlier : named;
    if (kept && image.id)
      return [service, { ...image, bases: recipe && (live?.imageId === image.id ? live.bases : {}) }];
    if (recipe) {
      const isDue = !image.id || isBuildAsked(written, pull) || hasOtherBases({ ...image, bases }, recipe, live);
      return [service, { ...image, bases, due: isDue ? 'build' : undefined }];
    }
    const isBuiltForAnother = name.startsWith(namespace(server, target.app));
    const isDue =
      !isBuiltForAnother &&
      mayPull(written) &&
      (!image.id || pull || refresh?.includes(service) || isPullDue(written, image, Date.now()));
    return [service, { ...image, due: isDue ? 'pull' : undefined }];
  };
  const images: Images = new Map(await Promise.all([...names].map(find)));
  for (const [name, image] of images) {
    const bases = reachable(name, (each) => recipes.get(each)?.after ?? []);
    if (!kept && bases.some((base) => images.get(base)?.due)) image.due = 'build';
  }
  return images;
}
