# Signing in to and out of SAML apps. What only an app's developer can mend stays in English.

farewell.apps-next: "The apps that you opened are next."

error.saml-stale: "This sign-in has been answered already, or has waited too long. Start again at the app."
error.saml-old-request: "The request is over 5 minutes old, or the app's clock is wrong. Start again at the app."
error.saml-app-changed: "The app was changed or removed while you signed in. Start again at the app."
error.saml-no-app: "There is no such SAML app."
error.saml-not-allowed: "{app} is open only to certain groups, and you are in none of them. Ask an admin for access."
error.saml-second-factor: "{app} needs a sign-in with a second factor. Add one to your account, and start again at the app."
error.saml-no-name: "{app} knows people by a detail that your account lacks, such as a verified email address. Ask an admin to add it."
error.saml-old-logout: "The logout request has expired."
error.saml-used-logout: "This logout request has been used already."
label.saml-sign-out-here: "Sign out here"
