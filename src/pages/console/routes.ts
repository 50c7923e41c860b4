import type { FastifyInstance } from 'fastify'
import { apiScreen } from './apis/api.ts'
import { auditScreen, sendAuditCsv } from './audit.ts'
import { clientScreen } from './clients/client.ts'
import { clientsScreen } from './clients/list.ts'
import { registrationsScreen } from './clients/registrations.ts'
import { ConsoleFrame } from './frame.ts'
import { keysScreen } from './keys.ts'
import { overviewScreen } from './overview.ts'
import type { ConsoleParts } from './parts.ts'
import { previewScreen } from './preview.ts'
import { revokeScreen } from './revocations.ts'
import { connectionScreen } from './tenants/connection.ts'
import { tenantsScreen } from './tenants/list.ts'
import { tenantScreen } from './tenants/tenant.ts'
import { editUserScreen } from './users/edit.ts'
import { usersScreen } from './users/list.ts'
import { userScreen } from './users/user.ts'

export function consoleRoutes(app: FastifyInstance, parts: ConsoleParts): void {
  const frame = new ConsoleFrame(app, parts)
  for (const screen of [
    overviewScreen,
    apiScreen,
    usersScreen,
    userScreen,
    editUserScreen,
    tenantsScreen,
    tenantScreen,
    connectionScreen,
    clientsScreen,
    clientScreen,
    registrationsScreen,
    keysScreen,
    auditScreen,
    previewScreen,
    revokeScreen,
  ]) {
    frame.add(screen(parts))
  }
  frame.download('/audit/export', (desk, reply) => sendAuditCsv(parts, desk, reply))
}
