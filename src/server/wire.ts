import type { OAuthParts } from '../oauth/parts.ts'
import type { Base } from './wire-base.ts'
import { type Keys, wireKeys } from './wire-keys.ts'
import { wireOAuth } from './wire-oauth.ts'
import { type People, wirePeople } from './wire-people.ts'
import { type SelfService, wireSelfService } from './wire-self-service.ts'

export type Parts = Base & Keys & People & SelfService & OAuthParts

export async function wire(base: Base): Promise<Parts> {
  const parts = { ...base, ...(await wireKeys(base)), ...wirePeople(base) }
  return { ...parts, ...wireOAuth(parts), ...wireSelfService(parts) }
}
