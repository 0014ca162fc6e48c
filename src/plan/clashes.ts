import { portsClash } from '../compose/ports.js';
import { type Problem, refuseErrors } from '../errors/problem.js';
import type { Claim } from '../host/claim.js';
import { claimOf } from '../host/claim.js';
import type { Seen } from '../host/observe.js';
import type { AppRecord } from '../host/record.js';
import { agentSections } from '../proxy/agent-site.js';
import { isSiteNetwork } from '../proxy/names.js';
import { externalSections, fullHost } from '../proxy/resolve.js';
import { hostsOf, laneOfAlias } from '../proxy/site.js';
import { LABEL } from '../server/containers.js';
import type { Revision } from './revision.js';

function hostClashes(claim: Claim, others: Claim[], { project, config, host: { profile } }: Revision): Problem[] {
  const owners = [
    ...others.map(({ app, sites }) => ({ name: app, hosts: hostsOf(sites) })),
    ...[...externalSections(profile, config.folder), ...agentSections(config, profile)].map(({ name, sites }) => ({
      name,
      hosts: hostsOf(sites),
    })),
    { name: 'the login portal', hosts: profile.portal ? [fullHost(profile.portal.host, profile)] : [] },
  ];
  return claim.sites.flatMap((site, index) =>
    hostsOf([site]).flatMap((host) => {
      const owner = owners.find(({ hosts }) => hosts.includes(host));
      return owner
        ? project.at(
            'error',
            ['x-davit', 'sites', index],
            `${host} is already served by ${owner.name}. Pick another host.`,
          )
        : [];
    }),
  );
}

function serviceClashes(claim: Claim, others: Claim[], strangers: Seen[], { project, model }: Revision): Problem[] {
  const ownerOf = ({ labels, name }: Seen): string =>
    labels[LABEL.app] ?? (labels[LABEL.root] ? "davit's proxy" : `the container ${name}`);
  const ports = [
    ...others.flatMap(({ app, ports }) => ports.map((port) => ({ owner: app, port }))),
    ...strangers.flatMap((container) =>
      container.ports.map(({ PublicPort, IP, Type }) => ({
        owner: ownerOf(container),
        port: { published: String(PublicPort), host_ip: IP, protocol: Type },
      })),
    ),
  ];
  return Object.entries(model.services).flatMap(([name, service]) => {
    const problems = (service.ports ?? []).flatMap((port) => {
      const other = claim.ports.includes(port) && ports.find((each) => portsClash(each.port, port));
      const at = ['services', name, 'ports', port.published ?? ''];
      return other
        ? project.at(
            'error',
            at,
            `Port ${port.published} is already published by ${other.owner}. Change it, or remove it: a site needs none.`,
          )
        : [];
    });
    const wanted = service.container_name ?? '';
    const holder = strangers.find((container) => container.name === wanted);
    const owner = others.find(({ names }) => names.includes(wanted))?.app ?? (holder && ownerOf(holder));
    if (owner)
      problems.push(
        project.at(
          'error',
          ['services', name, 'container_name'],
          `The name ${wanted} is taken by ${owner}. Change it, or remove the line.`,
        ),
      );
    return problems;
  });
}

/** No app may answer for another, by a name that the proxy looks up or from the other's site network. */
function routingClashes(claim: Claim, others: Claim[], { project, model, host }: Revision): Problem[] {
  const answersFor = ({ chosenNames }: Claim, { lanes }: Claim): string[] =>
    chosenNames.filter((name) => lanes.includes(laneOfAlias(name) ?? ''));
  const names = others.flatMap((other) => [
    ...answersFor(claim, other).map((name) => {
      const service = Object.keys(model.services).find((each) =>
        JSON.stringify([each, model.services[each]]).includes(name),
      );
      const message = `The proxy reaches ${other.app} by the name ${name}. Choose another.`;
      return project.at('error', ['services', service ?? ''], message);
    }),
    ...answersFor(other, claim).map((name) =>
      project.at(
        'error',
        ['services'],
        `${other.app} has taken the name ${name}, by which the proxy would reach this app. Change it there.`,
      ),
    ),
  ]);
  const networks = Object.entries(model.networks ?? {})
    .filter(([, { name = '' }]) => isSiteNetwork(name, host.profile))
    .map(([key, { name }]) =>
      project.at(
        'error',
        ['networks', key],
        `${name} is for the proxy and one app. To join two apps, name a network of your own in both files.`,
      ),
    );
  return [...names, ...networks];
}

/** Refuses what another app already has. Whoever came first keeps it. */
export function refuseClashes(claim: Claim, revision: Revision, records: AppRecord[], seen: Seen[]): void {
  const { claims, profile } = revision.host;
  // A removed app still has its volumes, so its project name stays taken.
  const recorded = records.map((record) =>
    record.removed
      ? { ...claimOf(record), sites: [], ports: [], names: [], lanes: [], chosenNames: [] }
      : claimOf(record),
  );
  const others = [...recorded, ...claims.values()].filter(({ app }) => app !== claim.app);
  const elsewhere = seen.find(
    ({ project, labels }) => project === claim.project && (labels[LABEL.root] ?? profile.root) !== profile.root,
  );
  const namesake =
    others.find(({ project }) => project === claim.project)?.app ??
    (elsewhere && `an app under ${elsewhere.labels[LABEL.root]}`);
  const message = `The project name ${claim.project} is taken by ${namesake}, and the two would share volumes. Set another name: in the Compose file.`;
  refuseErrors([
    ...(namesake ? [revision.project.at('error', ['name'], message)] : []),
    ...hostClashes(claim, others, revision),
    ...routingClashes(claim, others, revision),
    ...serviceClashes(
      claim,
      others,
      seen.filter(({ project }) => project !== claim.project),
      revision,
    ),
  ]);
}
