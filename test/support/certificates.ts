import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect } from 'node:tls';
import { must } from './processes.js';

/** Writes `<stem>.crt` and `<stem>.key`, self-signed for names such as `DNS:a.test`, and returns the certificate. */
export async function selfSigned(folder: string, stem: string, names: string[]) {
  const [cert, key] = [join(folder, `${stem}.crt`), join(folder, `${stem}.key`)];
  await must([
    ...['openssl', 'req', '-x509', '-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes', '-days', '30'],
    ...['-subj', `/CN=${stem}`, '-addext', `subjectAltName=${names.join(',')}`, '-out', cert, '-keyout', key],
  ]);
  return readFileSync(cert, 'utf8');
}

/** The certificate that a port on loopback shows for a host, and whether its chain and name verify against `ca`. */
export async function servedCertificate(port: number, servername: string, ca?: string) {
  const socket = connect({ host: '127.0.0.1', port, servername, ca, rejectUnauthorized: false, timeout: 30_000 });
  try {
    await once(
      socket.on('timeout', () => socket.destroy(new Error('timed out'))),
      'secureConnect',
    );
    const { serialNumber, subjectaltname = '', issuer } = socket.getPeerCertificate();
    const names = subjectaltname.replaceAll('DNS:', '').split(', ').sort();
    return { serial: serialNumber, names, issuer: issuer.CN, trusted: socket.authorized };
  } catch {
    return undefined;
  } finally {
    socket.destroy();
  }
}
