export type { JobStatus } from "../brokers/job_store.ts";
export { JobError } from "./errors.ts";
export type { FollowOptions, Job, JobOptions } from "./job.ts";
export type { JobFunction } from "./run.ts";
