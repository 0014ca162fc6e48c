import { X509Certificate } from 'node:crypto';
import type { Command } from 'commander';
import { tlsOf } from '../../config/tls.js';
import { DavitError } from '../../errors/failure.js';
import { PROXY_PATH } from '../../proxy/site.js';
import { withAgent } from '../session.js';

const HOW_TO_TRUST = `Save it as davit-root.crt, and trust it on each device:
  Debian, Ubuntu  sudo cp davit-root.crt /usr/local/share/ca-certificates/ && sudo update-ca-certificates
  Fedora, Arch    sudo trust anchor --store davit-root.crt
  macOS           sudo security add-trusted-cert -d -k /Library/Keychains/System.keychain davit-root.crt
  Windows         certutil -addstore Root davit-root.crt   (as administrator)
  Firefox         Settings > Privacy & Security > View Certificates > Authorities > Import
  iOS             open the file, install the profile, then Settings > General > About > Certificate Trust Settings
  Android         Settings > Security > Encryption & credentials > Install a certificate > CA certificate
Whoever controls that server can then pose as any site to the device.`;

export function ca(command: Command, profile?: string): Promise<void> {
  return withAgent(command, async (agent) => {
    const internal = [...agent.config.profiles.values()].filter((each) => tlsOf(each)?.issuer === 'internal');
    const names = internal.map((each) => each.name);
    const name = profile ?? names[0];
    if (!profile && names.length > 1)
      throw new DavitError(`Each profile has its own CA. Pass --profile with one of: ${names.join(', ')}.`);
    const host = name === undefined ? undefined : agent.host(name);
    if (!host || !internal.includes(host.profile))
      throw new DavitError('Only a profile with tls: internal has a root certificate to trust. Set that first.');
    await host.server.connect();
    const root = (await host.proxy.attach()) ? await host.proxy.control.try(['cat', PROXY_PATH.caRoot]) : undefined;
    if (root?.code !== 0) throw new DavitError(`The proxy on ${name} has no CA yet. Run \`davit deploy\` first.`);
    const certificate = new X509Certificate(root.output);
    process.stdout.write(certificate.toString());
    console.error(`The root certificate of ${name}. SHA-256: ${certificate.fingerprint256}\n${HOW_TO_TRUST}`);
  });
}
