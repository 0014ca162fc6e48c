import { mkdtempSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { must } from './processes.js';
import { writeFiles } from './repo.js';

const NEW_KEY = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes'];
const SETTINGS = `[ca]
default_ca = own
[own]
database = index
serial = serial
new_certs_dir = .
certificate = ca.crt
private_key = ca.key
default_md = sha256
copy_extensions = copy
unique_subject = no
policy = any
[any]
commonName = optional
`;

/** A private CA in a new folder under `parent`, whose certificates can be of any age. */
export async function makeAuthority(parent: string) {
  const cwd = mkdtempSync(join(parent, 'ca-'));
  const openssl = (...args: string[]) => must(['openssl', ...args], { cwd });
  const read = (name: string) => readFileSync(join(cwd, name), 'utf8');
  const stamp = (days: number) =>
    new Date(Date.now() + days * 864e5)
      .toISOString()
      .replace(/[-:T]|\.\d+/g, '')
      .slice(2);
  writeFiles(cwd, { 'ca.cnf': SETTINGS, index: '', serial: '01\n' });
  await openssl(
    'req',
    '-x509',
    ...NEW_KEY,
    '-subj',
    '/CN=Test CA',
    '-days',
    '30',
    '-keyout',
    'ca.key',
    '-out',
    'ca.crt',
  );
  return {
    file: join(cwd, 'ca.crt'),
    pem: read('ca.crt'),
    /** Valid from and to so many days from now. */
    async issue(name: string, from: number, to: number) {
      const names = `subjectAltName=${/^[\d.]+$/.test(name) ? 'IP' : 'DNS'}:${name}`;
      await openssl(
        'req',
        ...NEW_KEY,
        '-subj',
        '/CN=leaf',
        '-addext',
        names,
        '-keyout',
        'leaf.key',
        '-out',
        'leaf.csr',
      );
      const dates = ['-startdate', stamp(from), '-enddate', stamp(to)];
      await openssl('ca', '-batch', '-notext', '-config', 'ca.cnf', ...dates, '-in', 'leaf.csr', '-out', 'leaf.crt');
      return { cert: read('leaf.crt'), key: read('leaf.key') };
    },
  };
}
