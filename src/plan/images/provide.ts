import { DavitError } from '../../errors/failure.js';
import { TimedOut } from '../../server/run.js';
import { allFinished } from '../../server/waiting.js';
import type { Revision } from '../revision.js';
import { buildAll } from './build.js';
import { findImages } from './find.js';
import type { Image, ImageOptions, Images } from './image.js';
import { pullAll } from './pull.js';
import { readRecipes } from './recipes.js';

/** Builds and pulls what is missing or out of date. Nothing that runs is touched. */
export async function provideImages(revision: Revision, options: ImageOptions): Promise<Images> {
  const recipes = await readRecipes(revision);
  const images = await findImages(revision, recipes, options);
  const dueFor = (work: Image['due']): string[] =>
    [...images].filter(([, { due }]) => due === work).map(([name]) => name);
  const [toBuild, toPull] = [dueFor('build'), dueFor('pull')];
  const isAnyDue = toBuild.length + toPull.length > 0;
  if (options.kept && isAnyDue)
    options.progress.warn('A kept image is gone from the server, so it is built or pulled again.');
  const { buildCache, pulled } = revision.host;
  const pulledNames = toPull.flatMap((name) => revision.model.services[name]?.image ?? []);
  await allFinished([
    toBuild.length > 0 &&
      buildCache.noting(options.progress, () => buildAll(revision, recipes, images, toBuild, options)),
    toPull.length > 0 && pulled.marking(pulledNames, options.progress, () => pullAll(revision, toPull, options)),
    isAnyDue && options.meanwhile?.(),
  ]).catch((error) => {
    if (!(error instanceof TimedOut)) throw error;
    throw new DavitError(
      `Building and pulling did not end within ${revision.config.build_timeout}. Fix the build, or raise build_timeout.`,
    );
  });
  const provided = isAnyDue ? await findImages(revision, recipes, options) : images;
  const absent = [...provided].find(([, image]) => !image.id);
  if (absent)
    throw new DavitError(
      `${absent[0]} needs the image ${absent[1].name}, which the server lacks. Load it there, or remove pull_policy: never.`,
    );
  return provided;
}
