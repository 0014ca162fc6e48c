import { join, posix } from 'node:path';
import { compose } from '../../compose/cli.js';
import type { Build } from '../../compose/model.js';
import { mapPaths, type Service } from '../../compose/model.js';
import { toMs } from '../../formats/duration.js';
import { checkOut } from '../../git/checkout.js';
import { checkOutHistory } from '../../git/history.js';
import { buildPaths, type Revision } from '../revision.js';
import { type BuildSecrets, withBuildSecrets } from './build-secrets.js';
import type { ImageOptions, Images } from './image.js';
import type { Recipe, Recipes } from './recipes.js';

/** The services in groups, each of which needs only the images of earlier ones. Bake builds all that it is given at once. */
function inWaves(names: string[], recipes: Recipes): string[][] {
  const waves: string[][] = [];
  for (let rest = names; rest.length > 0; ) {
    const waiting = rest;
    const wave = waiting.filter((name) => !recipes.get(name)?.after.some((base) => waiting.includes(base)));
    rest = waiting.filter((name) => !wave.includes(name));
    waves.push(wave);
  }
  return waves;
}

function buildOnly(service: Service, name: string, recipe: Recipe, images: Images, trusted: boolean): Service {
  const { platform, image } = service;
  const build = service.build as Build;
  // A sibling is read by davit's name for it, as the tag in the Dockerfile may still lead to another commit's image.
  const siblings = [...recipe.siblings].map(([key, other]) => [key, `docker-image://${images.get(other)?.name}`]);
  const tags = [...(build.tags ?? []), ...(image && trusted && !image.includes('@') ? [image] : [])];
  const additional_contexts = { ...build.additional_contexts, ...Object.fromEntries(siblings) };
  return { image: images.get(name)?.name, platform, build: { ...build, tags, additional_contexts } };
}

async function buildWith(
  { secrets, env }: BuildSecrets,
  revision: Revision,
  recipes: Recipes,
  images: Images,
  names: string[],
  { pull, progress, signal }: ImageOptions,
): Promise<void> {
  const { config, host, target, tree, project } = revision;
  const folder = join(config.data_dir, 'builds', target.profile, target.app);
  const local = mapPaths(project.model, 'build', (path) => posix.resolve(folder, tree.resolve(path)));
  const paths = tree.withLinkTargets(Object.values(project.model.services).flatMap(buildPaths));
  const withHistory = names.some((name) => recipes.get(name)?.readsHistory);
  await checkOut(tree, paths, folder, withHistory);
  if (withHistory) await checkOutHistory(tree, target.branch, folder);
  const deadline = Date.now() + toMs(config.build_timeout);
  for (const wave of inWaves(names, recipes)) {
    const services = wave.map((name) => {
      const recipe = recipes.get(name) as Recipe;
      const service = buildOnly(local.services[name] as Service, name, recipe, images, project.request.trusted);
      // No registry has a sibling's image.
      const pulls = recipe.siblings.size === 0 && (pull || service.build?.pull);
      return [name, { ...service, build: { ...service.build, pull: !!pulls } }];
    });
    progress.info(`Building ${wave.join(', ')}`);
    await compose(
      host.server,
      { name: local.name, services: Object.fromEntries(services), secrets },
      ['build'],
      'The build failed',
      {
        env,
        signal,
        timeoutMs: Math.max(1, deadline - Date.now()),
        onLine: (line) => progress.output(line),
      },
    );
  }
}

export function buildAll(
  revision: Revision,
  recipes: Recipes,
  images: Images,
  names: string[],
  options: ImageOptions,
): Promise<void> {
  return withBuildSecrets(revision, (secrets) => buildWith(secrets, revision, recipes, images, names, options));
}
