# What several pages share.
common.continue: "Continue"
common.cancel: "Cancel"
common.sign-in: "Sign in"
common.try-again: "Try again"
