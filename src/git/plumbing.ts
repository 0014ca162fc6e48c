import { DavitError } from '../errors/failure.js';
import { type RunOptions, run } from '../server/run.js';

export type PlumbingOptions = Pick<RunOptions, 'input' | 'env' | 'timeoutMs' | 'signal'>;

/** For the commits and logs that git will not write without an author. */
export const IDENTITY = {
  GIT_AUTHOR_NAME: 'davit',
  GIT_AUTHOR_EMAIL: 'davit@localhost',
  GIT_COMMITTER_NAME: 'davit',
  GIT_COMMITTER_EMAIL: 'davit@localhost',
};

/** Runs git on a local repo, with binary output and none of the user's settings. */
export async function plumbing(gitDir: string, args: string[], options: PlumbingOptions = {}): Promise<Buffer> {
  const { code, stdout, stderr } = await run(['git', '--git-dir', gitDir, ...args], {
    ...options,
    env: { PATH: process.env.PATH, ...options.env },
  });
  if (code !== 0) throw new DavitError(`git ${args[0]} failed in ${gitDir}: ${stderr}`);
  return stdout;
}

/** Settings as environment variables, which are in no file and no process list. */
export function asEnvironment(settings: [string, string][]): Record<string, string> {
  const variables = settings.flatMap(([key, value], index) => [
    [`GIT_CONFIG_KEY_${index}`, key],
    [`GIT_CONFIG_VALUE_${index}`, value],
  ]);
  return { ...Object.fromEntries(variables), GIT_CONFIG_COUNT: String(settings.length) };
}
