import { createRequire } from 'node:module'

// The part of pkcs11js that is used. Its own types are missing wherever the optional package is.

export type Handle = Buffer
export type Template = { type: number; value?: number | boolean | string | Buffer }[]

export interface Library {
  load(path: string): void
  C_Initialize(): void
  C_Finalize(): void
  C_GetSlotList(tokenPresent: boolean): Handle[]
  C_GetTokenInfo(slot: Handle): { label: string }
  C_OpenSession(slot: Handle, flags: number): Handle
  C_Login(session: Handle, userType: number, pin: string): void
  C_GenerateKeyPair(
    session: Handle,
    mechanism: { mechanism: number },
    publicTemplate: Template,
    privateTemplate: Template,
  ): { publicKey: Handle; privateKey: Handle }
  C_GetAttributeValue(session: Handle, object: Handle, template: Template): { value: Buffer }[]
  C_FindObjectsInit(session: Handle, template: Template): void
  C_FindObjects(session: Handle, most: number): Handle[]
  C_FindObjectsFinal(session: Handle): void
  C_SignInit(session: Handle, mechanism: { mechanism: number }, key: Handle): void
  C_Sign(session: Handle, data: Buffer, space: Buffer): Buffer
  C_DestroyObject(session: Handle, object: Handle): void
}

type Constant =
  | `CKA_${'CLASS' | 'ID' | 'LABEL' | 'TOKEN' | 'PRIVATE' | 'SENSITIVE' | 'EXTRACTABLE'}`
  | `CKA_${'SIGN' | 'SIGN_RECOVER' | 'VERIFY' | 'ENCRYPT' | 'DECRYPT' | 'WRAP' | 'UNWRAP' | 'DERIVE'}`
  | `CKA_${'MODULUS' | 'MODULUS_BITS' | 'PUBLIC_EXPONENT' | 'EC_PARAMS' | 'EC_POINT'}`
  | `CKM_${'RSA_PKCS_KEY_PAIR_GEN' | 'EC_KEY_PAIR_GEN' | 'SHA256_RSA_PKCS' | 'ECDSA'}`
  | `CKF_${'SERIAL_SESSION' | 'RW_SESSION'}`
  | 'CKO_PRIVATE_KEY'
  | 'CKU_USER'

export type Binding = Record<Constant, number> & { PKCS11: new () => Library }

export function loadBinding(): Binding {
  return createRequire(import.meta.url)('pkcs11js')
}
