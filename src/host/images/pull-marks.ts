import { digest } from '../../names/digest.js';
import { parseImageName } from '../../names/image.js';

// A mark is a tag that says "davit pulled this image under that name". It lives and dies with the image, and every root
// on the engine sees it. A tag is too short for a name, so it holds digests: of the repo, then of the whole reference.

export const MARKS = 'davit/pulled.';

export function markRepo(root: string): string {
  return MARKS + digest(root, 6);
}

function parts(name: string): string[] {
  const { repo, reference } = parseImageName(name);
  return [digest(repo, 8), digest(reference, 8)];
}

export function shortId(id: string): string {
  return id.replace('sha256:', '').slice(0, 16);
}

export function markTag(name: string, id: string): string {
  return [...parts(name), shortId(id)].join('-');
}

/** Whether one of an image's tags is a mark for this name. A digest goes with any pull from its repo. */
export function isMarked(name: string, tags: string[]): boolean {
  const start = `:${parts(name)
    .slice(0, name.includes('@') ? 1 : 2)
    .join('-')}-`;
  return tags.some((tag) => tag.startsWith(MARKS) && tag.includes(start));
}
