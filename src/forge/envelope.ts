/** What a delivery's headers claim. */
export interface Envelope {
  forge: string;
  event: string;
  proof:
    | {
        /** HMAC-SHA256, in hex. */
        signature: string;
        /** On a form delivery, whether the signature covers the `payload` value and not the whole body. */
        signsPayload: boolean;
      }
    | { token: string };
}
