import { workerData } from 'node:worker_threads'
import { PGlite } from '@electric-sql/pglite'

// Runs as a worker: creating a database takes hundreds of MB, which are given back when the worker ends.
const database = await PGlite.create(workerData as string)
await database.close()
