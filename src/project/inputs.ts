import { posix } from 'node:path';
import { concealLikelySecret } from '../errors/mask.js';
import { Invalid, type Problem } from '../errors/problem.js';
import { formatDotenv, readDotenv } from '../formats/dotenv.js';
import { decryptSops, isSops } from '../formats/sops/decrypt.js';
import { variablesOf } from '../formats/sops/variables.js';
import { decodeText, tidyText } from '../formats/text.js';
import { YamlFile } from '../formats/yaml-file.js';
import { limits } from '../limits.js';
import { unique } from '../lists.js';
import { isWithin } from '../names/path.js';
import { type Reference, referencesIn } from './references.js';
import type { ProjectRequest } from './request.js';
import { namesIn, readThroughCompose } from './variables.js';

export const COMPOSE_NAMES = ['compose.yaml', 'compose.yml', 'docker-compose.yml', 'docker-compose.yaml'];
const OVERRIDE_NAMES = [
  'compose.override.yml',
  'compose.override.yaml',
  'docker-compose.override.yml',
  'docker-compose.override.yaml',
];
const SOPS_NAME = /(^|\.)(sops|enc|secrets?)(\.|$)/;
const SEALED_NAME = /^\t?(?:export +)?"?(\w+)"?(?: *=|: )"?ENC\[/gm;
const DOCKERFILE_ONLY = 'services:\n  app:\n    build: .\n    restart: unless-stopped\n';

/** Everything that Compose will read, as clean UTF-8. Compose sees nothing else of the repo, and no symlink. */
export class ProjectInputs {
  readonly texts = new Map<string, string>();
  readonly yaml: YamlFile[] = [];
  readonly problems: Problem[] = [];
  readonly looked = new Set<string>();
  /** Variables of SOPS files that were left closed. Their values are stand-ins. */
  readonly sealed = new Set<string>();
  /** Variables that env files set, which may be secret. */
  readonly envNames = new Set<string>();
  readsRemote = false;
  roots: string[] = [];
  variables: Record<string, string> = {};
  secrets: Record<string, string> = {};
  /** The file that variables are interpolated from. */
  interpolation = '';
  private readonly request: ProjectRequest;
  /** The env files of included projects. */
  private readonly includedEnvFiles: string[] = [];
  private readonly bytes = new Map<string, Buffer | undefined>();

  constructor(request: ProjectRequest) {
    this.request = request;
  }

  async gather(): Promise<void> {
    const { folder, override } = this.request;
    const inFolder = (name: string): string => posix.join(folder, name);
    await this.fetch(['.env', ...COMPOSE_NAMES, ...OVERRIDE_NAMES, ...(override ? [override] : [])].map(inFolder));
    await this.gatherVariables();
    const first = (names: string[]): string[] =>
      names
        .map(inFolder)
        .filter((path) => this.bytes.get(path))
        .slice(0, 1);
    const listed = (this.request.composeFiles ?? this.variables.COMPOSE_FILE?.split(':'))?.map(inFolder);
    if (!listed && first(COMPOSE_NAMES).length === 0 && this.request.files.exists(inFolder('Dockerfile'))) {
      this.bytes.set(inFolder('compose.yaml'), Buffer.from(DOCKERFILE_ONLY));
    }
    const main =
      listed ??
      (first(COMPOSE_NAMES).length > 0
        ? [...first(COMPOSE_NAMES), ...first(OVERRIDE_NAMES)]
        : [inFolder('compose.yaml')]);
    this.roots = unique([...main, ...first(override ? [override] : [])]);
    for (const root of this.roots) {
      if (!(await this.gatherYaml(root, posix.dirname(this.roots[0] ?? '')))) {
        this.problems.push({
          severity: 'error',
          file: root,
          line: 1,
          message:
            'There is no Compose file here. Add one (`davit new` writes it), or a Dockerfile. For stacks in subfolders, give the source apps: stacks/*.',
        });
      }
    }
  }

  private async fetch(paths: string[]): Promise<void> {
    const missing = paths.filter((path) => !this.bytes.has(path));
    const { trusted, files } = this.request;
    const outside = trusted ? undefined : missing.find((path) => !isWithin(files.realPath(path), '.'));
    if (outside)
      throw new Invalid([{ severity: 'error', file: outside, line: 1, message: refusal('A file outside the repo') }]);
    const contents = missing.length > 0 ? await files.read(missing) : [];
    for (const [index, path] of missing.entries()) {
      this.looked.add(path);
      this.bytes.set(path, contents[index]);
    }
  }

  private async text(path: string): Promise<string | undefined> {
    await this.fetch([path]);
    const bytes = this.bytes.get(path);
    return bytes && decodeText(bytes, path);
  }

  private async envText(path: string): Promise<string | undefined> {
    const decrypted = await this.decrypt(path);
    if (decrypted) return formatDotenv(decrypted);
    const text = await this.text(path);
    for (const [name, value] of Object.entries(readDotenv(text ?? '', path).values)) concealLikelySecret(name, value);
    for (const name of namesIn(text ?? '')) this.envNames.add(name);
    return text;
  }

  /** The variables of a file, if it is encrypted. */
  private async decrypt(path: string): Promise<Record<string, string> | undefined> {
    await this.fetch([path]);
    const bytes = this.bytes.get(path);
    if (!bytes || !isSops(bytes)) return undefined;
    if (this.request.ageKeyFile) {
      const { values, warnings } = variablesOf(await decryptSops(bytes, path, this.request.ageKeyFile), path);
      this.problems.push(...warnings);
      return values;
    }
    const message =
      'Encrypted with SOPS and left closed: davit opens it only to deploy a trusted source, never a preview.';
    this.problems.push({ severity: 'warning', file: path, line: 1, message });
    // The names are in the clear, and are enough to check the Compose file.
    const names = [...tidyText(bytes).matchAll(SEALED_NAME)].map(([, name = '']) => name);
    for (const name of names) this.sealed.add(name);
    return this.request.server ? {} : Object.fromEntries(names.map((name) => [name, '1']));
  }

  private async gatherVariables(): Promise<void> {
    const { folder, files, variables, secrets } = this.request;
    for (const name of files
      .namesIn(folder)
      .filter((each) => SOPS_NAME.test(each) && /(\.env|\.ya?ml|\.json)($|\.)/.test(each))) {
      const path = posix.join(folder, name);
      // Only its name suggests that it matters, so a file that may not be read is passed over.
      await this.fetch([path]).catch(() => {});
      if (this.bytes.has(path)) Object.assign(this.secrets, await this.decrypt(path));
    }
    Object.assign(this.secrets, secrets);
    const path = posix.join(folder, '.env');
    const own = await this.envText(path);
    // Before, so that the file can refer to them; after, so that they win.
    const around = (values: Record<string, string>): string =>
      `${formatDotenv(values)}${own ?? ''}\n${formatDotenv(values)}`;
    if (own !== undefined || Object.keys(this.secrets).length > 0) this.texts.set(path, around(this.secrets));
    this.interpolation = around({ ...variables, ...this.secrets });
    const read = own ? await readThroughCompose(this.interpolation, path, this.request) : undefined;
    this.variables = { ...(read ?? readDotenv(own ?? '', path).values), ...variables, ...this.secrets };
  }

  /** An included project's secret may take its value from that project's own env file. */
  async lookUpInIncludes(names: string[]): Promise<void> {
    for (const path of this.includedEnvFiles) {
      const text = this.texts.get(path) ?? '';
      const wanted = names.filter((name) => !Object.hasOwn(this.variables, name) && namesIn(text).includes(name));
      if (wanted.length === 0) continue;
      const given = formatDotenv(this.variables);
      const values = await readThroughCompose(`${given}${text}\n${given}`, path, this.request);
      for (const name of wanted) if (values?.[name] !== undefined) this.variables[name] = values[name];
    }
  }

  /** Faults in env files, as written. Compose takes more forms than this check, so ask only once it has refused. */
  envProblems(): Problem[] {
    const envFiles = [...this.bytes].filter(
      ([path]) => this.texts.has(path) && !this.yaml.some((file) => file.name === path),
    );
    const texts = envFiles.flatMap(([file, bytes]) =>
      bytes && !isSops(bytes) ? { file, text: decodeText(bytes, file) } : [],
    );
    const problems = texts.flatMap(({ file, text }) => readDotenv(text, file).problems);
    if (problems.length > 0) return problems;
    // What is left is a variable that Compose could not fill in.
    const unfilled = /^[^#'\n]*\$\{(?!\w+(\}|:?[-+][^}\n]*\}))/m;
    const { file, text } = texts.find((each) => unfilled.test(each.text)) ?? texts[0] ?? { file: '.env', text: '' };
    const line = text.slice(0, unfilled.exec(text)?.index ?? 0).split('\n').length;
    const message =
      'Compose cannot read this env file. Put a value with $ in single quotes, and set any required variable.';
    return [{ severity: 'error', file, line, message }];
  }

  private async gatherYaml(path: string, base: string): Promise<boolean> {
    if (this.texts.has(path)) return true;
    const text = await this.text(path);
    if (text === undefined) return false;
    const file = new YamlFile(path, text);
    if (this.yaml.push(file) > limits.composeFiles) {
      throw new Invalid([
        file.problem('error', [], `The app is made of over ${limits.composeFiles} Compose files. Use fewer.`),
      ]);
    }
    this.texts.set(path, text);
    // A tag could make Compose see a path that davit does not.
    const tag = this.request.trusted ? null : /(?<=^|[\s[{,])!(![a-z]|<)|^%TAG/m.exec(text);
    if (tag)
      throw new Invalid([
        { severity: 'error', file: path, line: file.lineAt(tag.index), message: refusal('A YAML tag') },
      ]);
    for (const reference of referencesIn(file.data)) await this.follow(reference, file, base);
    return true;
  }

  private locate(written: string, base: string): string {
    const values: Record<string, string | undefined> = { HOME: this.request.server?.home, PWD: '.', ...this.variables };
    const filled = written
      .replace(/^~(?=\/)/, '$HOME')
      .replace(
        /\$\{(\w+)(?::?-([^}]*)|:?\?[^}]*)?\}|\$(\w+)/g,
        (_match, name, fallback, bare) => values[name ?? bare] || fallback || '',
      );
    return filled.startsWith('/') ? filled : posix.join(base, filled);
  }

  private async follow(reference: Reference, file: YamlFile, base: string): Promise<void> {
    const { kind, written, at, optional, projectDirectory } = reference;
    const path = this.locate(written, base);
    const home = projectDirectory ? this.locate(projectDirectory, base) : posix.dirname(path);
    const escapes = [path, home].some((each) => !isWithin(this.request.files.realPath(each), '.'));
    if (!this.request.trusted && (escapes || /[$:~@]/.test(written + (projectDirectory ?? '')))) {
      this.problems.push(
        file.problem(
          'error',
          at,
          refusal(
            `${String(at[0] === 'include' ? at[0] : at[2])}: ${written} is not a fixed path inside the repo, and`,
          ),
        ),
      );
      return;
    }
    if (/^\w+:\/\/|^git@/.test(written)) {
      this.readsRemote = true;
      return;
    }
    const isInTheWay = (other: string): boolean => other !== path && (isWithin(other, path) || isWithin(path, other));
    if (/(^|\/)\.{0,2}$/.test(path) || [...this.texts.keys()].some(isInTheWay)) {
      this.problems.push(
        file.problem(
          'error',
          at,
          `"${written}" is not the path of a file. Correct it, and check that each variable in it is set.`,
        ),
      );
      return;
    }
    if (at[0] === 'include') this.includedEnvFiles.push(kind === 'env' ? path : posix.join(home, '.env'));
    if (kind === 'include') await this.keepEnv(posix.join(home, '.env'));
    const found = kind === 'env' ? await this.keepEnv(path) : await this.gatherYaml(path, home);
    if (!found && !optional) {
      const fix =
        kind === 'env'
          ? `Commit it, or place it on the server${posix.basename(path) === '.env' ? `, or write secrets/${this.request.app}.env` : ''}.`
          : 'Commit it, or correct the path.';
      this.problems.push(
        file.problem(
          kind === 'env' && !this.request.server ? 'warning' : 'error',
          at,
          `${written} does not exist. ${fix}`,
        ),
      );
      if (kind === 'env') this.texts.set(path, '');
    }
    if (path.startsWith('/') && this.texts.has(path)) this.relocate(path, written, file, base);
  }

  private async keepEnv(path: string): Promise<boolean> {
    const text = this.texts.get(path) ?? (await this.envText(path));
    if (text !== undefined) this.texts.set(path, text);
    return text !== undefined;
  }

  /** An absolute path means the server's file, while Compose runs here. */
  private relocate(path: string, written: string, file: YamlFile, base: string): void {
    const local = `.davit-server${path}`;
    this.texts.set(posix.join(base, local), this.texts.get(path) ?? '');
    const lines = (this.texts.get(file.name) ?? '').split('\n');
    const moved = lines.map((line) =>
      line.includes(`${written}:`) ? line : line.replace(written, (match) => (line.includes(local) ? match : local)),
    );
    this.texts.set(file.name, moved.join('\n'));
  }
}

export function refusal(what: string): string {
  return `${what} is not allowed in a restricted repo. Remove it, or give the source trusted: true (a preview is always restricted).`;
}
