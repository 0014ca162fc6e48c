import { parseImageName } from '../names/image.js';

export const HUB = 'docker.io';

/** An image's name, as a registry's API takes it. */
export interface Reference {
  host: string;
  /** The repository, such as `library/postgres`. */
  path: string;
  tag: string;
  /** Where the name pins one. */
  digest?: string;
}

export function referenceOf(image: string): Reference {
  const [name = '', digest] = image.split('@');
  const { repo, reference } = parseImageName(name);
  const host = /^([^/]*[.:][^/]*|localhost)\//.exec(repo)?.[1];
  const path = host ? repo.slice(host.length + 1) : repo.includes('/') ? repo : `library/${repo}`;
  return { host: host ?? HUB, path, tag: reference.slice(repo.length + 1), digest };
}
