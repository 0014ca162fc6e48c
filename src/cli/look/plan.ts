import { posix } from 'node:path';
import { structuredPatch } from 'diff';
import type { Agent } from '../../agent/agent.js';
import { formatProblem } from '../../errors/problem.js';
import { SITE_DOUBT_FIX, siteDoubtOf } from '../../host/record.js';
import type { Plan } from '../../plan/plan.js';
import type { Explanation } from '../../release/explain.js';
import { explainRelease } from '../../release/explain.js';
import { planAdvice } from '../../release/warnings.js';
import type { Target } from '../../store/targets.js';
import { print } from '../output.js';

const FILES_SHOWN = 40;
const PROXY_CHANGES = {
  create: 'create it',
  replace:
    'replace it, as its image or ports changed. Sites pause, and the old one comes back if the new one does not start',
};

function siteWarnings({ routing, next }: Plan): string[] {
  const doubt = siteDoubtOf(next);
  const asked = routing.questions.map(({ service, port }) => `${service}:${port}`).join(', ');
  if (asked) return [`Once it runs, davit asks ${asked} for HTTP, and gives it a site if the answers point to one.`];
  return doubt ? [`${doubt}. ${SITE_DOUBT_FIX}`] : (routing.hint?.split('\n') ?? []);
}

function sections({ plan, rollout, data, caddyfile, proxyChange }: Explanation): Record<string, string[]> {
  const { revision, images, next, swap } = plan;
  const files = swap.changes.map(
    ({ base, path, from, to }) => `${to ? (from ? '~' : '+') : '-'} ${posix.relative(next.folder, `${base}/${path}`)}`,
  );
  const { hunks } = structuredPatch('', '', caddyfile.now, caddyfile.next, '', '', { context: 2 });
  return {
    Proxy: proxyChange ? [PROXY_CHANGES[proxyChange]] : [],
    Images: [...images]
      .filter(([, { due }]) => due)
      .map(([name, image]) =>
        image.due === 'build'
          ? `${name}: build; if the image comes out the same, it is not replaced`
          : `${name}: pull ${image.name}`,
      ),
    Services: rollout.description,
    Data: data,
    Files:
      files.length > FILES_SHOWN ? [...files.slice(0, FILES_SHOWN), `and ${files.length - FILES_SHOWN} more`] : files,
    Caddyfile: hunks.flatMap((hunk) => hunk.lines),
    Warnings: [...revision.warnings.map(formatProblem), ...planAdvice(plan), ...siteWarnings(plan)],
  };
}

export async function showPlan(agent: Agent, target: Target): Promise<void> {
  const result = await explainRelease(agent.host(target.profile), target, {
    config: agent.config,
    targets: agent.store.targets,
  });
  const { before, next } = result.plan;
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
