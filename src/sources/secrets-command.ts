import { join } from 'node:path';
import type { Config, Source } from '../config/load.js';
import { DavitError, messageOf } from '../errors/failure.js';
import { conceal, mask } from '../errors/mask.js';
import { parseDotenv, readDotenv } from '../formats/dotenv.js';
import { toMs } from '../formats/duration.js';
import { decodeText, readTextFile } from '../formats/text.js';
import { run, TimedOut } from '../server/run.js';
import type { Target } from '../store/targets.js';

/** The login of a store, such as VAULT_TOKEN, may be kept beside `davit.yaml` as the agent's other secrets are. */
function environmentOf({ folder }: Pick<Config, 'folder'>): NodeJS.ProcessEnv {
  const file = join(folder, '.env');
  return { ...parseDotenv(readTextFile(file) ?? '', file), ...process.env };
}

/** Asks an outside store for an app's variables. A preview gets none, as the command need not tell it from the app. */
export async function secretsFromCommand(
  config: Pick<Config, 'folder' | 'secrets_timeout'>,
  { secrets_command }: Pick<Source, 'secrets_command'>,
  { app, profile, previewOf }: Pick<Target, 'app' | 'profile' | 'previewOf'>,
): Promise<Record<string, string>> {
  if (!secrets_command || previewOf) return {};
  const argv = secrets_command.map((word) =>
    word.replace(/\{(app|profile)\}/g, (_place, name) => (name === 'app' ? app : profile)),
  );
  const env = environmentOf(config);
  for (const [name, value = ''] of Object.entries(env)) if (/TOKEN|(^BW|^OP)_SESSION/.test(name)) conceal(value);
  const { code, stdout, stderr } = await run(argv, {
    cwd: config.folder,
    env,
    timeoutMs: toMs(config.secrets_timeout),
  }).catch((error) => {
    const fix =
      error instanceof TimedOut
        ? 'It cannot prompt, so unlock the store first, or raise secrets_timeout.'
        : 'Check its first word in davit.yaml.';
    throw new DavitError(`secrets_command failed: ${messageOf(error).replace(/\.$/, '')}. ${fix}`);
  });
  // Even if it failed halfway, since what it says of that may repeat them.
  for (const value of Object.values(readDotenv(stdout.toString(), '').values)) conceal(value);
  if (code !== 0) {
    const said = mask(stderr)
      .split('\n')
      .filter(Boolean)
      .slice(-5)
      .map((line) => `\n  ${line.slice(0, 300)}`)
      .join('');
    throw new DavitError(
      `secrets_command failed: ${argv[0]} exited with ${code}. Mend that, and run \`davit deploy ${app}\`.${said && `\nIts last lines:${said}`}`,
    );
  }
  const name = 'the output of secrets_command';
  const values = parseDotenv(decodeText(stdout, name), name);
  for (const value of Object.values(values)) conceal(value);
  return values;
}
