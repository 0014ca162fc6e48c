import { expect, test } from 'vitest';
import { loadConfig } from '../../src/config/load.js';
import { mask } from '../../src/errors/mask.js';
import { secretsFromCommand } from '../../src/sources/secrets-command.js';
import { folderWith, refusals } from '../support/folders.js';

function configWith(secrets_command: unknown, script = '', more = {}) {
  const folder = folderWith({
    'davit.yaml': { sources: [{ repo: '/blog.git', secrets_command }], ...more },
    'profiles/home.yaml': { domain: 'home.test' },
    '.env': 'STORE_TOKEN=store-login\n',
    store: `#!/bin/sh\n${script}\n`,
  });
  return loadConfig(`${folder}/davit.yaml`);
}

function ask(command: string[], script?: string, more = {}, previewOf?: string) {
  const config = configWith(command, script, more);
  return secretsFromCommand(config, config.sources[0], { app: 'blog', profile: 'home', previewOf });
}

test('it runs beside davit.yaml, with the .env there and with no shell, and its values are masked', async () => {
  const script = `printf "ONE='%s'\\nTWO='%s'\\nexport LOGIN=%s # note\\r\\n" "$1" "$2" "$STORE_TOKEN"`;
  expect(await ask(['./store', 'davit/{app}.{profile}', '$HOME; * {other}'], script)).toEqual({
    ONE: 'davit/blog.home',
    TWO: '$HOME; * {other}',
    LOGIN: 'store-login',
  });
  expect(mask('davit/blog.home')).toBe('***');
});

test('a preview does not run it', async () => {
  expect(await ask(['./store'], 'exit 1', {}, 'blog')).toEqual({});
});

test.each([
  [
    'echo A=half-way; echo "locked at half-way for $STORE_TOKEN" >&2; exit 3',
    /exited with 3.*locked at \*\*\* for \*\*\*$/s,
  ],
  ['echo A=1; echo half-way', /^the output of secrets_command:2: error: Expected KEY=value/],
  ["printf 'A=half-way\\351'", /secrets_command:1: error: This line is not valid UTF-8/],
  ['read password', /exited with 1/],
])('a failure gives its cause and no secret: %s', async (script, cause) => {
  const { message } = await ask(['./store'], script).catch((error) => error);
  expect(message).toMatch(cause);
  expect(message).not.toContain('half-way');
});

test('a program that is missing, cannot run or never ends says what to do', async () => {
  await expect(ask(['no-such-store'])).rejects.toThrow(/no-such-store is not installed.*first word/);
  await expect(ask(['./davit.yaml'])).rejects.toThrow(/EACCES.*first word/);
  await expect(ask(['./store'], 'sleep 600', { secrets_timeout: '1s' })).rejects.toThrow(/within 1 s.*secrets_timeout/);
});

test.each([['pass show blog'], [[]], [['']]])('%j is refused as a command', (command) => {
  expect(refusals(() => configWith(command))).toEqual([expect.stringContaining('secrets_command')]);
});
