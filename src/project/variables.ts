import { posix } from 'node:path';
import { NoCompose } from '../compose/cli.js';
import { concealLikelySecret } from '../errors/mask.js';
import { unique } from '../lists.js';
import { composeConfig } from './config-call.js';
import type { ProjectRequest } from './request.js';

const ASSIGNED = /^[ \t]*(?:export[ \t]+)?([\w.[\]-]+)[ \t]*[=:]/gm;

export function namesIn(envFile: string): string[] {
  return unique([...envFile.matchAll(ASSIGNED)].map(([, name = '']) => name));
}

/**
 * The values that a service's `environment` would get from an env file, by asking Compose for just that.
 * There are none where Compose refuses the file or is not installed; reading the app then says so.
 */
export async function readThroughCompose(
  text: string,
  path: string,
  request: ProjectRequest,
): Promise<Record<string, string> | undefined> {
  const file = posix.join(request.folder, 'compose.yaml');
  const asking = JSON.stringify({ services: { all: { image: 'all', environment: namesIn(text) } } });
  const call = {
    texts: new Map([[file, asking]]),
    roots: [file],
    interpolation: text,
    project: 'variables',
    about: path,
  };
  const answer = await composeConfig(call, request).catch((error) => {
    if (!(error instanceof NoCompose)) throw error;
  });
  if (!answer?.model) return undefined;
  const values = Object.entries(answer.model.services.all?.environment ?? {}).map(
    ([name, value]) => [name, String(value)] as const,
  );
  for (const [name, value] of values) concealLikelySecret(name, value);
  return Object.fromEntries(values);
}
