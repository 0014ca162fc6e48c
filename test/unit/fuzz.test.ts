import fc from 'fast-check';
import { expect, test } from 'vitest';
import { stringify } from 'yaml';
import { readDockerfile } from '../../src/compose/dockerfile.js';
import { check } from '../../src/config/check.js';
import { agentSchema } from '../../src/config/schema/agent.js';
import { appSchema } from '../../src/config/schema/app.js';
import { profileSchema } from '../../src/config/schema/profile.js';
import { snippetFault } from '../../src/config/snippet.js';
import { causeIn, DavitError } from '../../src/errors/failure.js';
import { readPush } from '../../src/forge/delivery.js';
import { formDecoder } from '../../src/forge/signature.js';
import { formatDotenv, readDotenv } from '../../src/formats/dotenv.js';
import { decryptSops } from '../../src/formats/sops/decrypt.js';
import { decodeText } from '../../src/formats/text.js';
import { YamlFile } from '../../src/formats/yaml-file.js';
import { isImageName } from '../../src/names/image.js';
import { isPathSafe } from '../../src/names/path.js';
import { referencesIn } from '../../src/project/references.js';
import { splitCaddyfile } from '../../src/proxy/caddyfile/render.js';
import { parseUsage } from '../../src/report/probes/server.js';
import { damagedData, damagedText, fuzzing, RICH_STACK } from '../support/fuzz.js';

/** A parser may refuse, with a message for the user. Any other error is a fault of its own. */
async function survives<T>(inputs: fc.Arbitrary<T>, parse: (input: T) => unknown, runs = 1500) {
  let taken = 0;
  const property = fc.asyncProperty(inputs, async (input) => {
    try {
      await parse(input);
      taken++;
    } catch (error) {
      if (!(error instanceof DavitError)) throw error;
    }
  });
  await fc.assert(property, fuzzing(runs));
  return taken;
}

const ENV = 'A=1\nexport B="two\\nlines" # note\nC=\'$x\'\nD: ${A:-b}\n';
const DOCKERFILE =
  'ARG V=1\nFROM --platform=x base:${V:-2} AS a\nCOPY --from=a \\\n /x /y\nRUN --mount=from=b ls\nADD https://x /\n';

test.each([
  ['dotenv', ENV, (text: string) => readDotenv(text, '.env')],
  ['a Dockerfile', DOCKERFILE, (text: string) => readDockerfile(text, { V: null })],
  ['a snippet', 'handle /a {\n  respond "b c" `d`\n}\n', snippetFault],
  ['a Caddyfile', '{\n}\n# === a ===\na {\n}\n', splitCaddyfile],
  ['the output of df', '/dev/a 10 5 5 50% /\nMemTotal: 1 kB\n', parseUsage],
  ['an error', 'It failed:\n  one\nIts last lines:\n  two', causeIn],
  ['a form', 'payload=%7B%22a%22+1%7D&b', (text: string) => formDecoder()(Buffer.from(text))],
  ['bytes', ENV, (text: string) => decodeText(Buffer.from(text, 'latin1'), 'file')],
])('reading %s never crashes', async (_what, sample, parse) => {
  expect(await survives(damagedText(sample), parse)).toBeGreaterThan(100);
});

test('reading YAML, finding its lines and following its references never crashes', async () => {
  const sample = `x-a: &a {include: [b.yaml]}\n<<: *a\n${stringify(RICH_STACK)}`;
  const read = (text: string) => {
    const file = new YamlFile('compose.yaml', text);
    for (const { at } of referencesIn(file.data)) expect(file.locate(at).line).toBeGreaterThan(0);
  };
  expect(await survives(damagedText(sample), read, 600)).toBeGreaterThan(50);
});

test('a damaged SOPS file is refused', async () => {
  const sample =
    'A: ENC[AES256_GCM,data:AA==,iv:AA==,tag:AA==,type:str]\nsops:\n  age:\n    - enc: x\n  mac: ENC[AES256_GCM,data:AA==,iv:AA==,tag:AA==,type:str]\n';
  expect(await survives(damagedText(sample), (text) => decryptSops(Buffer.from(text), 'a.yaml', '/no/key'), 300)).toBe(
    0,
  );
});

test.each([
  ['x-davit', appSchema, RICH_STACK['x-davit']],
  [
    'davit.yaml',
    agentSchema,
    {
      public_url: 'https://a.test',
      sources: [{ repo: 'a', poll: '5m' }],
      notify: [{ ntfy: 'https://a.test/b' }],
      reports: [{ schedule: '0 8 * * *' }],
    },
  ],
  [
    'a profile',
    profileSchema,
    {
      domain: 'a.test',
      subnets: '10.1.0.0/16',
      proxy: { image: 'caddy:2' },
      tls: { ca: 'https://a.test' },
      dns: [{ provider: 'pihole', url: 'http://a.test' }],
      external: [{ name: 'a', host: 'b', port: 1 }],
    },
  ],
])('checking %s gives its settings or its mistakes', async (_what, schema, sample) => {
  await survives(damagedData(sample), (value) => {
    const { data, mistakes } = check(schema, value);
    expect(data === undefined).toBe(mistakes.length > 0);
  });
});

test('any payload is read as a push', async () => {
  const sample = { ref: 'refs/heads/a', after: '0', repository: { full_name: 'a/b', owner: { login: 'a' } } };
  await survives(damagedData(sample), (payload) => expect(readPush('push', payload).repo).toBeTypeOf('string'));
});

test('any values come back from the env file that davit writes', () => {
  const values = fc.dictionary(fc.stringMatching(/^[A-Z]\w{0,5}$/), fc.string({ unit: 'binary' }), {
    noNullPrototype: true,
  });
  fc.assert(
    fc.property(
      values,
      (each) => void expect(readDotenv(formatDotenv(each), '.env')).toEqual({ values: each, problems: [] }),
    ),
    fuzzing(500),
  );
});

test('no image name that passes can leave its place in a URL', async () => {
  await survives(damagedText('a.test:5000/b/c-d:1.2'), (name) => {
    if (isImageName(name)) expect([isPathSafe(name), /[\s?#%]/.test(name)]).toEqual([true, false]);
  });
});
