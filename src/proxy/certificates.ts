import { digest } from '../names/digest.js';
import type { Caddy } from './caddy.js';
import { PROXY_PATH } from './site.js';

const { certificates: FOLDER } = PROXY_PATH;

/** What a proxy should hold. Where there is no `pem` to be had now, the proxy keeps the one it has. */
export interface CertificateFiles {
  wildcard?: { domain: string; pem?: string };
  own: { id: string; pem?: string }[];
  caRoot?: { pem?: string };
}

export function stampOf(files: CertificateFiles): string {
  return `certificates-${digest(files)}`;
}

/**
 * Writes the files, and the snippets that the Caddyfile imports, and says whether Caddy has yet to load them.
 * Caddy's running config is asked for the stamp, so a reload that was cut off is noticed.
 */
export async function installCertificates(proxy: Caddy, files: CertificateFiles): Promise<boolean> {
  const { control } = proxy;
  const stamp = stampOf(files);
  if ((await control.run(['admin', '/config/'])).includes(stamp)) return false;
  const exists = async (path: string): Promise<boolean> => (await control.try(['test', '-e', path])).code === 0;
  const served = `${FOLDER}/served`;
  const wildcard = files.wildcard && { ...files.wildcard, path: `${served}/${files.wildcard.domain}.pem` };
  const root = files.caRoot && { ...files.caRoot, path: `${FOLDER}/ca.pem` };
  const own = files.own.map(({ id, pem }) => ({ pem, path: `${served}/${id}.pem` }));
  const wanted = [wildcard, root, ...own].filter((file) => file !== undefined);
  await control.run(['mkdir', '-p', served]);
  for (const { path, pem } of wanted) if (pem) await proxy.writeFile(path, pem);
  const unwanted = (await control.run(['find', served, '-type', 'f']))
    .split('\n')
    .filter((path) => path && !wanted.some((file) => file.path === path));
  if (unwanted.length > 0) await control.run(['rm', '-f', ...unwanted]);

  const trust = root && (await exists(root.path)) ? `acme_ca_root ${root.path}\n` : '';
  if (trust) await proxy.writeFile(`${FOLDER}/ca.options`, trust);
  else await control.run(['rm', '-f', `${FOLDER}/ca.options`]);
  const awaited = wildcard && !(await exists(wildcard.path)) ? `*.${wildcard.domain}` : undefined;
  await proxy.writeFile(`${FOLDER}/load.sites`, proxy.renderer().certificates({ folder: served, stamp, awaited }));
  return true;
}
