import { UserManager, WebStorageStateStore } from 'oidc-client-ts'

const { keep, ...settings } = window.settings
const userStore = keep && new WebStorageStateStore({ store: localStorage })
const manager = new UserManager({ ...settings, userStore, automaticSilentRenew: false })
window.sdk = manager

if (location.pathname === '/callback') await manager.signinCallback()
const user = await manager.getUser()
document
  .querySelector('main')
  .append(Object.assign(document.createElement('output'), { value: user?.profile.email ?? 'nobody' }))
