import type { Request, Response, Router } from 'express';
import type { GetAnswers, ParamName, PostAnswers } from './responses.js';

type Handler<Path extends string, Answer> = (
  request: Request<Record<ParamName<Path>, string>>,
  response: Response<Answer>,
) => unknown;

/** Adds routes to a router that is mounted at `/api`, and holds each to the answer that its path promises. */
export class Routes {
  private readonly router: Router;

  constructor(router: Router) {
    this.router = router;
  }

  get<Path extends keyof GetAnswers>(path: Path, handler: Handler<Path, GetAnswers[Path]>): void {
    this.router.get(path, handler);
  }

  post<Path extends keyof PostAnswers>(path: Path, handler: Handler<Path, PostAnswers[Path]>): void {
    this.router.post(path, handler);
  }
}
