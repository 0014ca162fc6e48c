import type { Request } from 'express';
import type { Agent } from '../../agent/agent.js';
import { listChores } from '../../chores/list.js';
import type { ChoreSummary } from '../../chores/model.js';
import { outputOfRun } from '../../chores/runs.js';
import { inert } from '../../errors/cause.js';
import { statusCacheOf } from '../../report/statuses.js';
import type { AppStatus } from '../../status/status.js';
import { Refused } from '../access.js';
import type { Routes } from '../routes.js';
import { unknownsAbout } from './views.js';

type FindApp = (request: Request<{ profile: string; app: string }>, fresh: boolean) => Promise<AppStatus>;

export function addChoreRoutes(routes: Routes, agent: Agent, appOf: FindApp): void {
  const choresOf = ({ profile, record }: AppStatus): ChoreSummary[] =>
    (record ? listChores(agent.store, profile, record) : []).map((chore) => ({
      ...chore,
      runs: chore.runs.map((run) => ({ ...run, error: inert(run.error) })),
    }));

  routes.get('/scheduled-jobs', async (_request, response) =>
    response.json({ jobs: (await statusCacheOf(agent).all()).flatMap(choresOf), unknown: unknownsAbout(agent) }),
  );

  routes.get('/scheduled-jobs/runs/:run', ({ params }, response) => {
    const output = outputOfRun(agent.store, Number(params.run));
    if (!output) throw new Refused(404, 'There is no such run. Each job keeps only its last runs.');
    response.json({ output: output.map(inert) });
  });

  routes.post('/apps/:profile/:app/jobs/:name/run', async (request, response) => {
    const { name: app, profile, record, state, reason } = await appOf(request, true);
    const { name } = request.params;
    if (state === 'unreachable') throw new Refused(502, reason);
    if (!record?.settings.jobs?.some((chore) => chore.name === name)) throw new Refused(404, `${app} has no such job.`);
    if (record.stopped) throw new Refused(409, `${app} is stopped. Start it first.`);
    const job = agent.enqueue({ kind: 'chore', subject: app, profile, trigger: 'dashboard', options: { chore: name } });
    response.status(202).json({ job });
  });
}
