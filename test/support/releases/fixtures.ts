import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const CHECKOUT = fileURLToPath(new URL('../../..', import.meta.url));
export const FIXTURES = join(CHECKOUT, 'test/fixtures');

/** What each release offered. scripts/make-release-fixture.ts adds one. */
export const RELEASES = readdirSync(FIXTURES).filter((name) => name.startsWith('release-'));

/** The texts in a release's folder whose names have this ending, by the rest of the name. */
export function kept(release: string, folder: string, ending: string): Record<string, string> {
  const path = join(FIXTURES, release, folder);
  const names = readdirSync(path).filter((name) => name.endsWith(ending));
  if (names.length === 0) throw new Error(`${path} has no ${ending} file.`);
  return Object.fromEntries(
    names.map((name) => [name.slice(0, -ending.length), readFileSync(join(path, name), 'utf8')]),
  );
}
