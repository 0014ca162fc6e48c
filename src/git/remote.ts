import { type SimpleGit, simpleGit } from 'simple-git';
import { messageOf, Outage } from '../errors/failure.js';
import { conceal, mask } from '../errors/mask.js';
import { unique } from '../lists.js';
import { quote } from '../server/run.js';
import { explainSsh, sshOptions } from '../server/ssh-link.js';
import { asEnvironment } from './plumbing.js';
import { type Tag, tagsIn } from './tags.js';

export interface Remote {
  url: string;
  token?: string;
  username?: string;
  ssh_key?: string;
  known_hosts_file?: string;
  /** The patterns of a source that follows tags. */
  tags?: string[];
}

export interface Branches {
  heads: Record<string, string>;
  default?: string;
  /** Where they were asked for. */
  tags?: Tag[];
}

const TOKEN_USER = 'x-access-token';
const SILENCE_MS = 60_000;

// git-lfs asks for as long as it gets an answer, so this falls silent once the token was refused, if it may note that.
const HELPER = String.raw`!answer() {
  case $1 in
    get) [ -e "$DAVIT_REFUSED" ] || printf 'username=%s\npassword=%s\n' "$DAVIT_USERNAME" "$DAVIT_TOKEN" ;;
    erase) [ -z "$DAVIT_REFUSED" ] || : >"$DAVIT_REFUSED" ;;
  esac
}; answer`.replace(/\n\s*/g, ' ');

/**
 * The token goes through a credential helper for the repo's host, and in the environment it is in no file and no process
 * list. As an extra header, git would take it along on a redirect to another host, and send it beside the header that
 * a forge hands out for an LFS download. The empty helper keeps the user's own from storing it.
 */
export function credentials(
  { url, token, username = TOKEN_USER }: Remote,
  settings: [string, string][] = [],
): NodeJS.ProcessEnv {
  if (!token || !/^https?:/.test(url)) return asEnvironment(settings);
  conceal(Buffer.from(`${username}:${token}`).toString('base64'));
  const { origin, host } = new URL(url);
  const helpers = unique([origin, `https://${host}`]).flatMap((scope) =>
    ['', HELPER].map((helper): [string, string] => [`credential.${scope}.helper`, helper]),
  );
  return { DAVIT_USERNAME: username, DAVIT_TOKEN: token, ...asEnvironment([...helpers, ...settings]) };
}

/** What git needs to reach `remote` without a prompt, but for the token. */
export function environmentFor(remote: Remote, timeoutMs: number): NodeJS.ProcessEnv {
  const inherited = Object.entries(process.env).filter(([name]) =>
    /^(PATH|HOME|XDG_CONFIG_HOME|SSH_AUTH_SOCK|SSL_CERT_\w+|GIT_SSL_CA\w+|GIT_CONFIG_(GLOBAL|SYSTEM|NOSYSTEM)|\w+_proxy)$/i.test(
      name,
    ),
  );
  return {
    ...Object.fromEntries(inherited),
    LC_ALL: 'C',
    GIT_TERMINAL_PROMPT: '0',
    GIT_ALLOW_PROTOCOL: 'file:git:http:https:ssh',
    GIT_HTTP_LOW_SPEED_LIMIT: '1',
    GIT_HTTP_LOW_SPEED_TIME: String(Math.ceil(Math.min(timeoutMs, SILENCE_MS) / 1000)),
    GIT_SSH_COMMAND: `ssh ${quote(sshOptions(remote.ssh_key, remote.known_hosts_file))}`,
  };
}

/** A git that can reach `remote`, never prompts, and gives up after `timeoutMs` or a minute of silence. */
export function gitFor(remote: Remote, folder: string, timeoutMs: number, signal?: AbortSignal): SimpleGit {
  const env = { ...environmentFor(remote, timeoutMs), ...credentials(remote) };
  // Node may collect an AbortSignal.timeout that only AbortSignal.any refers to, and it then never fires.
  const deadline = new AbortController();
  setTimeout(() => deadline.abort(), timeoutMs).unref();
  return simpleGit({
    baseDir: folder,
    abort: AbortSignal.any([deadline.signal, ...(signal ? [signal] : [])]),
    timeout: { block: SILENCE_MS },
    allowEnvironment: Object.keys(env),
    allowConfig: ['credential.*', 'gc.*', 'maintenance.*'],
    unsafe: { allowUnsafeConfigEnvCount: true, allowUnsafeCredentialHelper: true },
  }).env(env);
}

export function unreachableRepo(remote: Remote, error: unknown): Outage {
  const said = mask(messageOf(error));
  if (/Host key|HOST IDENTIFICATION|Permission denied \(/.test(said)) {
    return new Outage(
      `Cannot fetch ${remote.url}. ${explainSsh(said.split('\nfatal')[0] ?? '', remote.known_hosts_file)}`,
    );
  }
  if (/Username|Authentication failed|error: 40[13]/.test(said)) {
    return new Outage(`Cannot fetch ${remote.url}: it wants a login. Give the source a token that may read the repo.`);
  }
  const cause = /abort|timeout/i.test(said) ? 'it did not answer in time' : (/^fatal: (.*)/m.exec(said)?.[1] ?? said);
  return new Outage(
    `Cannot fetch ${remote.url}: ${cause.replace(/\.$/, '')}. Check the URL, and that the forge is up.`,
  );
}

/** Asks the remote where its branches are, and stores nothing. */
export async function listBranches(remote: Remote, timeoutMs: number, signal?: AbortSignal): Promise<Branches> {
  const listing = await gitFor(remote, '/', timeoutMs, signal)
    .listRemote(['--symref', '--', remote.url, 'HEAD', 'refs/heads/*', ...(remote.tags ? ['refs/tags/*'] : [])])
    .catch((error) => Promise.reject(unreachableRepo(remote, error)));
  const heads = Object.fromEntries(
    [...listing.matchAll(/^(\w+)\trefs\/heads\/(.+)$/gm)].map(([, commit = '', name = '']) => [name, commit]),
  );
  // A bare repo made by `git init` names a default branch that may never be pushed.
  const names = Object.keys(heads);
  const fallback = names.length === 1 ? names[0] : ['main', 'master'].find((name) => heads[name]);
  return {
    heads,
    default: /^ref: refs\/heads\/(.+)\tHEAD$/m.exec(listing)?.[1] ?? fallback,
    tags: remote.tags && tagsIn(listing),
  };
}

/** The path of a repo URL as lower-case segments, without `.git`. */
export function pathSegments(url: string): string[] {
  const path = url.replace(/^\w+:\/\/[^/]*|^[^/]+:/, '').replace(/(\/?\.git)?\/*$/i, '');
  return path.toLowerCase().split('/').filter(Boolean);
}
