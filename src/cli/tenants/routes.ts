import { segment } from '../admin-client.ts'

export function tenantRoute(id: string, ...below: string[]): string {
  return ['tenants', id, ...below].map(segment).join('/')
}
