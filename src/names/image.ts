const HOST = /^(\[[\da-f:]+\]|[a-z\d]([a-z\d-]*[a-z\d])?(\.[a-z\d]([a-z\d-]*[a-z\d])?)*)(:\d+)?$/i;
const COMPONENT = /^[a-z\d]+(([._]|__|-+)[a-z\d]+)*$/;
const TAG = /^\w[\w.-]{0,127}$/;
const DIGEST = /^[a-z][a-z\d]*([-_+.][a-z][a-z\d]*)*:[\da-f]{32,}$/i;
const LONGEST_NAME = 255;

/** Whether Docker takes this as `[host/]path[:tag][@digest]`. */
export function isImageName(text: string): boolean {
  const [, name = '', tag = 'latest', digest] = /^([^@]*?)(?::([^:/@]*))?(?:@(.*))?$/.exec(text) ?? [];
  if (name.length > LONGEST_NAME || !TAG.test(tag) || (digest !== undefined && !DIGEST.test(digest))) return false;
  const [first = '', ...rest] = name.split('/');
  const startsWithHost = rest.length > 0 && HOST.test(first);
  return (startsWithHost || COMPONENT.test(first)) && rest.every((part) => COMPONENT.test(part));
}

/** One spelling for each image: `docker.io/library/redis:latest` is `redis`. */
export function familiarName(image: string): string {
  return image.replace(/^((index\.)?docker\.io\/)?(library\/(?!.*\/))?/, '').replace(/:latest$/, '');
}

export interface ImageName {
  /** As the engine lists it: `postgres`, not `docker.io/library/postgres`. */
  repo: string;
  /** With its tag or, if it has one, only its digest. That is what a pull leaves on the server. */
  reference: string;
}

export function parseImageName(name: string): ImageName {
  const [, written = '', tag = ':latest', digest] = /^(.*?)(:[^:/@]*)?(@.*)?$/s.exec(name) ?? [];
  const repo = written.replace(/^(index\.)?docker\.io\//, '').replace(/^library\/(?=[^/]+$)/, '');
  return { repo, reference: repo + (digest ?? tag) };
}
