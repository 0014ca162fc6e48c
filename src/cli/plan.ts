import { posix } from 'node:path';
import { structuredPatch } from 'diff';
import type { Agent } from '../agent/agent.js';
import { formatProblem } from '../errors/problem.js';
import { type DryRun, dryRun } from '../release/explain.js';
import { describeStep } from '../runtime/compose/steps/order.js';
import { describeStackStep } from '../runtime/swarm/steps.js';
import type { Target } from '../store/targets.js';
import { print } from './output.js';

const FILES_SHOWN = 40;
const PROXY_CHANGES = {
  create: 'create it',
  replace:
    'replace it, as its image or ports changed. Sites pause, and the old one comes back if the new one does not start',
};

function sections({ proposal, stack, caddyfile, warnings, proxyChange }: DryRun): Record<string, string[]> {
  const { draft, images, plan, next, swap, routing } = proposal;
  const touched = plan.steps.flatMap((step) => ('service' in step ? step.service : []));
  const files = swap.changes.map(
    ({ base, path, from, to }) => `${to ? (from ? '~' : '+') : '-'} ${posix.relative(next.folder, `${base}/${path}`)}`,
  );
  const { hunks } = structuredPatch('', '', caddyfile.now, caddyfile.next, '', '', { context: 2 });
  return {
    Proxy: proxyChange ? [PROXY_CHANGES[proxyChange]] : [],
    Images: [...images]
      .filter(([, { id }]) => !id)
      .map(([name, image]) =>
        draft.model.services[name]?.build
          ? `${name}: build; if the image comes out the same, it is not replaced`
          : `${name}: pull ${image.name}`,
      ),
    Services: stack?.map(describeStackStep) ?? [
      ...plan.steps.map((step) => describeStep(step, plan)),
      ...new Set(
        plan.leaving
          .filter(({ service }) => !next.services[service])
          .map(({ service }) => `${service}: remove; its volumes stay`),
      ),
      ...Object.keys(next.services)
        .filter((name) => !touched.includes(name))
        .map((name) => `${name}: unchanged`),
    ],
    Files:
      files.length > FILES_SHOWN ? [...files.slice(0, FILES_SHOWN), `and ${files.length - FILES_SHOWN} more`] : files,
    Caddyfile: hunks.flatMap((hunk) => hunk.lines),
    Warnings: [...warnings.map(formatProblem), ...(routing.hint?.split('\n') ?? [])],
  };
}

export async function showPlan(agent: Agent, target: Target): Promise<void> {
  const result = await dryRun(agent, target);
  const { before, next } = result.proposal;
  print(
    `${target.app} on ${target.profile}: ${before?.commit.slice(0, 7) ?? 'nothing'} -> ${next.commit.slice(0, 7)}`,
    'bold',
  );
  if (before?.stopped) print(`It is stopped, so this waits for \`davit start ${target.app}\`.`);
  for (const [title, lines] of Object.entries(sections(result))) {
    if (lines.length > 0) print(`\n${title}`, 'bold');
    for (const line of lines)
      print(`  ${line}`, line.startsWith('+') ? 'green' : line.startsWith('-') ? 'red' : undefined);
  }
}
