import { pipeline } from 'node:stream/promises'
import { z } from 'zod'
import type { AuditLog } from '../audit/audit-log.ts'
import { backUp } from '../db/backup/write.ts'
import type { Database } from '../db/database.ts'
import { Refusal } from '../runtime/refusal.ts'
import type { AdminApi } from './shapes.ts'

interface Parts {
  db: Database
  audit: AuditLog
}

/** Only the server can open its embedded database, so `fieldgate backup` asks it. */
export function backupRoute(api: AdminApi, { db, audit }: Parts): void {
  api.get(
    '/backup',
    {
      config: { scope: 'admin:export' },
      exposeHeadRoute: false,
      schema: {
        summary: 'Download a backup of the embedded database',
        tags: ['backup'],
        querystring: z.strictObject({}),
        response: { 200: z.string().describe('JSON lines, as docs/guides/backup.md describes them.') },
      },
    },
    async ({ actor }, reply) => {
      if (db.engine.kind !== 'embedded') {
        throw new Refusal(
          'conflict',
          'This server is on Postgres. Run "fieldgate backup" with its DATABASE_URL.',
        )
      }
      await audit.record({ type: 'backup.downloaded', details: { by: actor } })
      await backUp(db, async (text) => {
        reply.hijack()
        reply.raw.writeHead(200, { 'content-type': 'application/x-ndjson', 'cache-control': 'no-store' })
        await pipeline(text, reply.raw).catch((err) => reply.log.warn({ err }, 'a backup was cut short'))
      })
    },
  )
}
