package main

func (a *app) addDirectoryCommands() {}
