import type { Invitations } from '../accounts/tenants/invitations.ts'
import { say } from '../messages/markup.ts'
import { UserRefusal } from '../messages/refusal.ts'
import type { UserStore } from '../users/user-store.ts'
import { holdUnchanged, type LoginVisit, type StepNamed } from './steps.ts'

interface Parts {
  users: UserStore
  invitations: Invitations
}

export function chooseTenant({ choices, progress }: StepNamed<'tenant'>, id: string): void {
  if (!choices.some(({ tenant_id }) => tenant_id === id))
    throw new UserRefusal('invalid', say('tenant.not_listed'))
  progress.tenantId = id
}

export async function acceptInvitation(
  { users, invitations }: Parts,
  { login }: LoginVisit,
  step: StepNamed<'invitation'>,
): Promise<void> {
  const token = login.request.invitation ?? ''
  step.progress.tenantId = (
    await invitations.accept(token, step.user, () => holdUnchanged(users, step))
  ).tenant_id
  login.request.invitation = undefined
}
