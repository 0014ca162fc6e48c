import { isAbsolute, posix } from 'node:path';
import { readDockerfile } from '../../compose/dockerfile.js';
import type { Build, Model, Service } from '../../compose/model.js';
import { dependenciesOf, isRemoteContext, reachable, serviceIn } from '../../compose/model.js';
import { readsHistory } from '../../compose/reads-history.js';
import { Invalid } from '../../errors/problem.js';
import { unique } from '../../lists.js';
import { digest } from '../../names/digest.js';
import { familiarName, isImageName } from '../../names/image.js';
import { toLabel } from '../../names/label.js';
import type { Revision } from '../revision.js';
import { buildPaths } from '../revision.js';
import { namespace } from './tags.js';

/** What one service's build reads, beside its files. */
export interface Recipe {
  /** Images from outside the app. */
  bases: string[];
  /** Services whose images it reads, by the name that its Dockerfile uses. */
  siblings: Map<string, string>;
  /** Services to build before it. */
  after: string[];
  /** It reads something that is not in the repo, so each commit may give another image. */
  readsOutside: boolean;
  /** Its context is the whole repo, and it asks for `.git`. */
  readsHistory: boolean;
  /** Empty where it is not in the repo. */
  dockerfile: string;
}

/** By service, for those that have a build. */
export type Recipes = Map<string, Recipe>;

const IMAGE_CONTEXT = 'docker-image://';

/** The other service whose build Compose would tag with this name. */
function builderOf(image: string, reader: string, model: Model): string | undefined {
  const tagsOf = (name: string): string[] => {
    const { image: own = `${model.name}-${name}`, build } = model.services[name] as Service;
    return build ? [own, ...(build.tags ?? [])].map(familiarName) : [];
  };
  if (tagsOf(reader).includes(image)) return undefined;
  return Object.keys(model.services).find((name) => tagsOf(name).includes(image));
}

async function recipeOf(name: string, build: Build, { model, tree }: Revision): Promise<Recipe> {
  const { context, dockerfile: path = 'Dockerfile', dockerfile_inline, additional_contexts = {} } = build;
  const isOutside = (place: string): boolean => isAbsolute(place) || isRemoteContext(place);
  const inRepo = !isOutside(context) && !isAbsolute(path);
  const dockerfile =
    dockerfile_inline ?? (inRepo ? await tree.read(posix.join(context, path)) : undefined)?.toString() ?? '';
  const { images, addsRemote } = readDockerfile(dockerfile, build.args);
  const contexts = new Map([
    ...images.map((image) => [image, IMAGE_CONTEXT + image] as const),
    ...Object.entries(additional_contexts),
  ]);
  const needsHistory = inRepo && posix.normalize(context) === '.' && readsHistory(dockerfile, build.args);
  const recipe: Recipe = {
    bases: [],
    siblings: new Map(),
    after: [],
    readsOutside: !inRepo || addsRemote || !!build.no_cache || !!build.pull || needsHistory,
    readsHistory: needsHistory,
    dockerfile,
  };
  for (const [key, place] of contexts) {
    const image = place.startsWith(IMAGE_CONTEXT) ? familiarName(place.slice(IMAGE_CONTEXT.length)) : undefined;
    const sibling = image ? builderOf(image, name, model) : serviceIn(place);
    if (sibling) recipe.siblings.set(key, sibling);
    else if (image) recipe.bases.push(...[image].filter(isImageName));
    else recipe.readsOutside ||= isOutside(place);
  }
  // With no Dockerfile to read, depends_on is the only hint at what it starts from.
  const hinted = dockerfile ? [] : dependenciesOf(name, model);
  recipe.after = unique([...recipe.siblings.values(), ...hinted]).filter((other) => model.services[other]?.build);
  return recipe;
}

export async function readRecipes(revision: Revision): Promise<Recipes> {
  const reading = Object.entries(revision.model.services).flatMap(([name, { build }]) =>
    build ? [recipeOf(name, build, revision).then((recipe) => [name, recipe] as const)] : [],
  );
  const recipes: Recipes = new Map(await Promise.all(reading));
  for (const [name, { after }] of recipes) {
    const partner = after.find(
      (other) => other === name || reachable(other, (each) => recipes.get(each)?.after ?? []).includes(name),
    );
    const message = `${name} is built from ${partner}, which is built from ${name}. Break the circle.`;
    if (partner) throw new Invalid([revision.project.at('error', ['services', name, 'build'], message)]);
  }
  return recipes;
}

/** What each service's image is called. A build is named after its inputs, so the same one is never made twice. */
export function imageNames({ model, tree, host, target }: Revision, recipes: Recipes): Map<string, string> {
  const nameOf = (name: string, readers: string[] = []): string => {
    const service = model.services[name] as Service;
    const { after, readsOutside } = recipes.get(name) as Recipe;
    const bases = unique([...dependenciesOf(name, model), ...after])
      .filter((other) => recipes.has(other) && !readers.includes(other))
      .map((other) => nameOf(other, [...readers, name]));
    const inputs = [
      service.build,
      service.platform,
      tree.digestOf(buildPaths(service)),
      bases,
      readsOutside && tree.commit,
    ];
    return `${namespace(host.server, target.app)}/${toLabel(name)}:${digest([name, inputs])}`;
  };
  const services = Object.entries(model.services);
  const built = new Map(
    services.flatMap(([name, { build, image }]) =>
      build ? [[familiarName(image ?? `${model.name}-${name}`), nameOf(name)]] : [],
    ),
  );
  return new Map(
    services.map(([name, { build, image = '' }]) => [
      name,
      build ? nameOf(name) : (built.get(familiarName(image)) ?? image),
    ]),
  );
}
