import { join } from 'node:path';
import { DavitError } from '../errors/failure.js';
import { conceal } from '../errors/mask.js';
import { readTextFile } from '../formats/text.js';
import { dockerConfigFolder } from '../server/link.js';
import { run } from '../server/run.js';
import { HUB } from './reference.js';

const HUB_KEY = 'https://index.docker.io/v1/';
const HELPER_MS = 10_000;
/** In a helper's answer, this user name marks the secret as a refresh token. */
const TOKEN_USER = '<token>';

export interface Login {
  serveraddress: string;
  username: string;
  password: string;
  /** An OAuth2 refresh token, which takes the password's place. */
  identitytoken?: string;
}

interface DockerConfig {
  auths?: Record<string, { auth?: string; identitytoken?: string }>;
  credsStore?: string;
  credHelpers?: Record<string, string>;
}

function hostIn(key: string): string {
  return key.replace(/^https?:\/\//, '').replace(/\/.*/, '');
}

function readDockerConfig(): DockerConfig {
  const path = join(dockerConfigFolder(), 'config.json');
  const text = readTextFile(path)?.trim() || '{}';
  try {
    return JSON.parse(text);
  } catch {
    // The parser's message would quote the logins.
    throw new DavitError(`${path} is not valid JSON. Mend it, or delete it and run \`docker login\` again.`);
  }
}

async function askHelper(helper: string, serveraddress: string): Promise<Login | undefined> {
  const program = `docker-credential-${helper}`;
  const { code, stdout } = await run([program, 'get'], { input: serveraddress, timeoutMs: HELPER_MS });
  // It fails where it has no login, and a public image needs none.
  if (code !== 0) return undefined;
  try {
    const { Username: username, Secret: secret } = JSON.parse(stdout.toString());
    const identitytoken = username === TOKEN_USER ? secret : undefined;
    return secret ? { serveraddress, username, password: identitytoken ? '' : secret, identitytoken } : undefined;
  } catch {
    throw new DavitError(`${program} did not answer with JSON. Check that \`docker login\` works.`);
  }
}

function storedLogin({ auths = {} }: DockerConfig, serveraddress: string): Login | undefined {
  const key = auths[serveraddress] ? serveraddress : Object.keys(auths).find((each) => hostIn(each) === serveraddress);
  const { auth = '', identitytoken } = auths[key ?? ''] ?? {};
  const [username = '', ...rest] = Buffer.from(auth, 'base64').toString().split(':');
  return auth || identitytoken ? { serveraddress, username, password: rest.join(':'), identitytoken } : undefined;
}

/** What `docker login` stored for a registry, in Docker's config or with a credential helper. */
export async function loginFor(host: string): Promise<Login | undefined> {
  const config = readDockerConfig();
  const serveraddress = host === HUB ? HUB_KEY : host;
  const helper = config.credHelpers?.[serveraddress] ?? config.credsStore;
  const login = helper ? await askHelper(helper, serveraddress) : storedLogin(config, serveraddress);
  conceal(login?.password);
  conceal(login?.identitytoken);
  return login;
}
